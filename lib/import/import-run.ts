import { decodeValue } from '../codec/stored-value.js';
import { defineSource, type Source } from '../contracts/source.js';
import type { Storage } from '../contracts/storage.js';
import { storageOf } from '../jobs/environment.js';
import type { JobRun } from '../jobs/job-run.js';
import { messageOf, preview, ProcessorError, usageError } from '../support/errors.js';
import { setColumn } from '../support/rows.js';
import type { FileContext, ImportContext, ImportDefinition, ImportOutcome, ImportSummary } from './definition.js';
import { numberedRows, readableRows, type ImportRecord, type TextRow } from './numbered-rows.js';
import {
  AFTER,
  BEFORE,
  ROWS,
  withImportStore,
  type FileReaders,
  type ImportServices,
  type ImportStore,
  type StoredUpload,
} from './ports.js';
import { ResultLog, storedResults } from './results.js';
import { withoutLocation, type Upload } from './upload.js';

const MAX_WARNINGS = 100;
/** The run has lost its journal, and so its right to wind the import up. Whoever resumes it will. */
const RESUMABLE_CODES: unknown[] = ['ERR_JOURNAL', 'ERR_TAKEN_OVER'];

/** A stored format. */
interface ImportState {
  readonly vetoed: boolean;
  readonly warnings: readonly string[];
}

interface ImportSetup {
  readonly services: ImportServices;
  readonly definition: ImportDefinition;
  readonly run: JobRun;
  readonly store: ImportStore;
  readonly readers: FileReaders;
  readonly stored: StoredUpload;
}

/** One run of an import on the caller's thread: the hooks around the rows, and the results. */
export class ImportRun {
  readonly upload: Upload;
  readonly #setup: ImportSetup;
  readonly #storage: Storage;
  readonly #context: ImportContext;
  readonly #log: ResultLog;
  readonly #warnings: Set<string>;
  #vetoed = false;
  #cleaned = false;
  /** Whether the handler has been called, in this process or in one that died before it could wind up. */
  #handlerCalled: boolean;
  #closed = false;

  static async open(services: ImportServices, definition: ImportDefinition, run: JobRun): Promise<ImportRun> {
    const { name, journal, options, control } = run;
    const id = run.observed.params.upload;
    if (!journal || typeof id !== 'string') {
      throw usageError(
        `The import ${name} begins with its accept(). To run an upload that it has accepted, give the same journal ` +
          'and the param "upload", as the journal shows it.',
      );
    }
    if (options.limit !== undefined || options.retryOf !== undefined || control.mode === 'custom') {
      throw usageError(`The import ${name} runs a whole upload or nothing. Upload the rows that you want as a file.`);
    }
    const store = await services.importStoreOf(journal.store);
    const unlock = await store.lock(id);
    if (!unlock) throw new ProcessorError('ERR_RUN_LIVE', `Another process has the upload ${preview(id)} of ${name}.`);
    run.cleanups.push(unlock);
    const [stored] = await store.uploads({ id, name });
    if (!stored) {
      const problem = `The journal has no upload ${preview(id)} for ${name}. Its import has ended, or is in another journal.`;
      throw new ProcessorError('ERR_NO_UPLOAD', problem);
    }
    if (stored.slot && stored.runId && stored.runId !== journal.id && !options.restart) {
      const problem = `Run ${stored.runId} has begun this upload, and another would repeat its rows.`;
      throw new ProcessorError('ERR_CANNOT_RESUME', `${problem} Resume that run, or discard() the upload.`);
    }
    await store.assignRun(id, journal.id);
    return new ImportRun({ services, definition, run, store, stored, readers: await services.fileReaders() });
  }

  private constructor(setup: ImportSetup) {
    const { services, definition, run, store, stored } = (this.#setup = setup);
    const { key, payload } = (this.upload = decodeValue<Upload>(stored.details));
    this.#storage = storageOf(services, definition.storage);
    this.#context = { name: run.name, key, payload, runId: run.observed.id };
    this.#log = new ResultLog(store, this.#context.runId);
    this.#warnings = new Set(this.upload.warnings);
    this.#handlerCalled = stored.slot === undefined;
    run.followUps.push(() => store.removeUpload(stored.id));
    run.cleanups.push(() => (this.#closed = true));
  }

  async begin(): Promise<void> {
    const { definition, run } = this.#setup;
    if (run.resumed || this.#handlerCalled || !definition.preProcess) return;
    this.#vetoed = !(await this.#log.addFindings(BEFORE, 'preProcess', () => definition.preProcess?.(this.#file())));
  }

  records(): Source<ImportRecord> | [] {
    const local = ['successive', 'concurrent'].includes(this.#setup.run.control.mode);
    if (this.#vetoed || this.#handlerCalled) return [];
    const rows = this.#rows(local ? undefined : { payload: this.upload.payload });
    const warn = (message: string): void => {
      if (this.#warnings.size < MAX_WARNINGS) this.#warnings.add(this.explain(message));
      this.#setup.run.control.warn(`${this.#context.name}: ${this.explain(message)}`);
    };
    return defineSource({ ...rows, batches: (context) => rows.batches({ ...context, warn }) });
  }

  addResult({ position, rowNumber, row }: ImportRecord, ok: boolean, messages: readonly string[]): unknown {
    const primary: TextRow = {};
    for (const column of this.#setup.definition.primary ?? []) {
      if (Object.hasOwn(row, column)) setColumn(primary, column, row[column]);
    }
    return this.#log.add({ stage: ROWS, position, rowNumber, primary, ok, messages });
  }

  explain(error: unknown): string {
    return withoutLocation(error, this.#storage.locate(this.upload.file));
  }

  /** No checkpoint passes a row whose result is not stored. */
  async snapshot(): Promise<ImportState> {
    await this.#log.flush();
    return { vetoed: this.#vetoed, warnings: [...this.#warnings] };
  }

  restore(state: unknown): void {
    const { vetoed, warnings } = state as ImportState;
    this.#vetoed = vetoed;
    for (const warning of warnings) this.#warnings.add(warning);
  }

  async finish(): Promise<ImportSummary> {
    const { definition } = this.#setup;
    if (!this.#handlerCalled && !this.#vetoed && definition.postProcess) {
      const results = storedResults(this.#withStore, this.#context.runId, { stages: [BEFORE, ROWS] });
      await this.#log.addFindings(AFTER, 'postProcess', () => definition.postProcess?.({ ...this.#file(), results }));
    }
    const outcome = await this.#outcome();
    if (!this.#handlerCalled) {
      await this.#cleanUp();
      this.#handlerCalled = true;
      await definition.handler?.complete?.(outcome);
    }
    await this.#release();
    const { succeeded, failed, vetoed } = outcome;
    return { succeeded, failed, vetoed };
  }

  async fail(error: unknown): Promise<void> {
    if (RESUMABLE_CODES.includes(Object(error).code)) return;
    const { definition, run, store, stored } = this.#setup;
    const outcome = await this.#outcome();
    try {
      if (this.#handlerCalled) return;
      await this.#cleanUp().catch((other: unknown) => run.control.warn(`cleanup threw too: ${messageOf(other)}`));
      await definition.handler?.fail?.(error, outcome);
    } finally {
      await this.#release();
      await store.removeUpload(stored.id);
    }
  }

  async #cleanUp(): Promise<void> {
    if (this.#cleaned) return;
    this.#cleaned = true;
    await this.#setup.definition.cleanup?.(this.#context);
  }

  async #release(): Promise<void> {
    await this.#setup.store.freeSlot(this.#setup.stored.id);
    await this.#storage.remove(this.upload.file);
  }

  async #outcome(): Promise<ImportOutcome> {
    const { runId } = this.#context;
    await this.#log.flush();
    return {
      ...this.#context,
      ...(await this.#setup.store.countResults(runId)),
      vetoed: this.#vetoed,
      warnings: [...this.#warnings],
      results: storedResults(this.#withStore, runId),
      failures: storedResults(this.#withStore, runId, { failedOnly: true }),
    };
  }

  /** A handler may keep its outcome, and read it when the run has closed its journal. */
  readonly #withStore = <T>(use: (store: ImportStore) => Promise<T>): Promise<T> => {
    const { services, store } = this.#setup;
    return this.#closed ? withImportStore(services, store.location, use) : use(store);
  };

  #file(): FileContext<TextRow, unknown> {
    const { signal } = this.#setup.run.control;
    return { ...this.#context, signal, rows: readableRows(this.#rows(), signal) };
  }

  #rows(extra?: Pick<ImportRecord, 'payload'>): Source<ImportRecord> {
    const { readers, definition } = this.#setup;
    const { file, settings } = this.upload;
    return numberedRows(readers.source(this.#storage.locate(file), settings), settings, definition, extra);
  }
}
