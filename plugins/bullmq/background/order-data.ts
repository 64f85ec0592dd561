import type { Order } from '../../../lib/contracts/background.js';
import { checkSize, fileJobName, FORMAT } from '../protocol/messages.js';

/** How a worker finds the job of an order among its own files. */
export interface JobLabel {
  readonly job: string;
  /** The name of the job's file, if it came from one. */
  readonly file: string | undefined;
}

/** An order as JSON. Every format keeps these fields, so that any worker can say why it refuses one. */
export interface OrderData extends JobLabel {
  readonly format: number;
  readonly id: string;
  readonly runId: string | undefined;
  /** In base64. */
  readonly message: string;
}

export function dataOf({ id, job, file, runId, message }: Order): OrderData {
  const text = Buffer.from(checkSize(message, `The input of ${job}`)).toString('base64');
  return { format: FORMAT, id, job, file: file && fileJobName(file), runId, message: text };
}
