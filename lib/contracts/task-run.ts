/** One finished run of one task. */
export interface TaskRun {
  readonly chain: string;
  readonly id: unknown;
  readonly task: string;
  readonly status: 'finished_ok' | 'finished_error';
  readonly message: string | undefined;
  readonly value: unknown;
  /** It failed, and its `onError` let the chain go on. */
  readonly handled: boolean;
  readonly finishedAt: Date;
}
