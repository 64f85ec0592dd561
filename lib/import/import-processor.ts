import { setDriver } from '../contracts/job-driver.js';
import type { ProcessContext, Processor, Records, RunContext } from '../contracts/processor.js';
import { userFunctionsIn, type UserFunction } from '../contracts/user-functions.js';
import { CurrentRun, jobRunOf } from '../jobs/job-run.js';
import { PermanentError, preview } from '../support/errors.js';
import { NO_SIGNAL_YET, OPEN_SIGNAL, withLazySignal } from '../support/lazy-signal.js';
import type { ImportDefinition, ImportSummary, RowResult } from './definition.js';
import type { ImportRun } from './import-run.js';
import type { ImportRecord } from './numbered-rows.js';
import type { ImportServices } from './ports.js';
import { someMessages } from './results.js';

const PHASES = { process: ['process'], before: ['preProcess'], after: ['postProcess', 'cleanup'] };
const NO_MESSAGES: readonly string[] = [];

/** A row that `process` said was not ok. */
class RowRefusedError extends PermanentError {
  override name = 'RowRefusedError';
  readonly messages: readonly string[];

  constructor(messages: readonly string[]) {
    super(messages.join('; ') || 'The row was refused.');
    this.messages = messages;
  }
}

/** The import of the upload that the param `upload` names. Each row is one record. */
export class ImportProcessor implements Processor<ImportRecord, readonly string[] | undefined, ImportSummary> {
  readonly name: string;
  readonly retry: Processor['retry'];
  readonly #services: ImportServices;
  readonly #definition: ImportDefinition;
  readonly #run: CurrentRun<ImportRun>;

  /** @internal */
  constructor(services: ImportServices, name: string, definition: ImportDefinition) {
    this.name = name;
    this.retry = definition.retry;
    this.#services = services;
    this.#definition = definition;
    this.#run = new CurrentRun(`The import ${name}`);
    const userFunctions = (): UserFunction[] => [
      ...userFunctionsIn(definition, PHASES),
      ...userFunctionsIn(definition.handler, { after: ['complete', 'fail'] }),
    ];
    setDriver(this, { userFunctions, leavesRecordsAlone: true });
  }

  /** @internal */
  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'An import');
    const { ImportRun } = await import('./import-run.js');
    await this.#run.begin(run, await ImportRun.open(this.#services, this.#definition, run)).begin();
  }

  records(): Records<ImportRecord> {
    return this.#run.required.records();
  }

  /** @internal */
  recordId({ rowNumber }: ImportRecord): number {
    return rowNumber;
  }

  /** @internal */
  key({ row }: ImportRecord): string | undefined {
    const { boundary } = this.#definition;
    return boundary === undefined ? undefined : row[boundary]?.trim().toLowerCase();
  }

  async process(record: ImportRecord, context: ProcessContext): Promise<readonly string[] | undefined> {
    const payload = 'payload' in record ? record.payload : this.#run.required.upload.payload;
    const rowContext = withLazySignal(new ImportRowContext(record, payload, context));
    // A copy, so that a retry and the result see the row as it is in the file.
    const returned: unknown = await this.#definition.process({ ...record.row }, rowContext);
    if (returned === undefined || returned === true) return undefined;
    const { ok, messages = [] } = Object(returned === false ? { ok: false } : returned) as Partial<RowResult>;
    if (typeof ok !== 'boolean' || !someMessages.accepts(messages)) {
      const expected = 'nothing, true, false or { ok, messages }';
      throw new PermanentError(`process() of ${this.name} must return ${expected}, but gave ${preview(returned)}.`);
    }
    if (ok) return messages;
    throw new RowRefusedError(messages);
  }

  /** @internal */
  collect(messages: readonly string[] | undefined, record: ImportRecord): unknown {
    return this.#run.required.addResult(record, true, messages ?? NO_MESSAGES);
  }

  /** @internal */
  recordError(record: ImportRecord, error: unknown): unknown {
    const { name, messages } = Object(error) as Partial<RowRefusedError>;
    const said = name === 'RowRefusedError' && messages ? messages : [this.#run.required.explain(error)];
    return this.#run.required.addResult(record, false, said);
  }

  /** @internal */
  snapshot(): unknown {
    return this.#run.required.snapshot();
  }

  /** @internal */
  restore(state: unknown): void {
    this.#run.required.restore(state);
  }

  finish(): Promise<ImportSummary> {
    return this.#run.required.finish();
  }

  /** @internal A run that never began, as when another process has the upload, must leave it alone. */
  async error(error: unknown): Promise<void> {
    await this.#run.value?.fail(error);
  }
}

/** The attempt's signal is made on first use, since that costs more than a cheap row does. */
class ImportRowContext {
  readonly rowNumber: number;
  readonly payload: unknown;
  readonly attempt: number;
  readonly signal = NO_SIGNAL_YET;
  readonly #attempt: ProcessContext;

  constructor({ rowNumber }: ImportRecord, payload: unknown, attempt: ProcessContext) {
    this.rowNumber = rowNumber;
    this.payload = payload;
    this.attempt = attempt.attempt;
    this.#attempt = attempt;
  }

  [OPEN_SIGNAL](): AbortSignal {
    return this.#attempt.signal;
  }
}
