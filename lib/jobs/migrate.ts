import { relative } from 'node:path';
import { someObservers, type Observer } from '../contracts/events.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import { runRules, type RunOptions } from '../contracts/run-options.js';
import { loadJob } from '../loader/load-job.js';
import { aBoolean, anObject, aString, checkOptions, checkValue } from '../support/check-options.js';
import { drainOnSignals } from '../support/drain-on-signals.js';
import { ProcessorError } from '../support/errors.js';
import { printWarning } from '../support/print-warning.js';
import { poll } from '../support/retry.js';
import { migrationFilesIn, migrationNameOf } from './migrations/files.js';
import type { MigrationHistory, MigrationRun, MigrationServices } from './migrations/history.js';
import { checkMode, migrationRules, optionsOfFile, type MigrationOptions } from './migrations/options.js';
import { ProcessorThread } from './processor-thread.js';
import { runInMode } from './run-in-mode.js';

const POLL_MS = 100;

type SharedOptions = Pick<
  RunOptions,
  'signal' | 'handleSignals' | 'restart' | 'resumeAnyway' | 'reconnectTimeout' | 'storage' | 'background'
>;

/** The mode and the limits are for each migration that names none of its own. */
export interface MigrateOptions extends Omit<MigrationOptions, 'allowFailures'>, SharedOptions {
  /** A PostgreSQL URL or a SQLite file. It must outlast the machine, since it alone knows what has run. */
  readonly journal: string;
  /** Runs nothing and changes nothing. `migrate` then only tells how each migration stands. */
  readonly check?: boolean | undefined;
  /** They hear the run of each migration. */
  readonly observers?: readonly Observer[] | undefined;
}

/** How one file of a folder of migrations stands. */
export interface Migration {
  /** That of its file, without the extension. */
  readonly name: string;
  readonly file: string;
  /** An `unfinished` one is running, or has stopped. One that `has_failures` has completed, with failed records left. */
  readonly status: 'done' | 'pending' | 'unfinished' | 'has_failures';
  readonly runId: string | undefined;
  readonly completedAt: Date | undefined;
}

/** What the command does in its own way. */
export interface MigrateHost {
  /** @internal */
  readonly command?: RunOptions['command'];
  load(file: string): Promise<Processor>;
  /** Tells of a wait. */
  say(message: string): void;
}

export async function migrate(
  services: MigrationServices,
  folder: string | URL,
  options: MigrateOptions,
  host: MigrateHost = { load: loadJob, say: printWarning },
): Promise<Migration[]> {
  checkMigrate(folder, options);
  const files = migrationFilesIn(folder);
  const context = { reconnectTimeout: options.reconnectTimeout, warn: printWarning };
  const history = await services.openMigrationHistory(options.journal, { readOnly: !!options.check, context });
  try {
    if (!options.check) await new Migrator(services, history, options, host).run(files);
    const runs = await history.runsOf(files);
    const migrations: Migration[] = [];
    for (const [place, file] of files.entries()) migrations.push(await migrationOf(file, runs[place]));
    return migrations;
  } finally {
    await history.close();
  }
}

/** Only a file with failed records left is loaded. An old one may import what is long gone. */
async function migrationOf(file: string, run: MigrationRun | undefined): Promise<Migration> {
  const { status: ending, completedAt } = run?.completion ?? {};
  const hasFailures = ending === 'completed_with_failures' && !(await optionsOfFile(file, {})).allowFailures;
  const status = !run ? 'pending' : !ending ? 'unfinished' : hasFailures ? 'has_failures' : 'done';
  return { name: migrationNameOf(file), file, status, runId: run?.runId, completedAt };
}

/** One call of `migrate`. Its lock keeps the others waiting, and `once` keeps a migration safe even if that is lost. */
class Migrator {
  #thread: ProcessorThread | undefined;
  #signalled = false;

  constructor(
    readonly services: MigrationServices,
    readonly history: MigrationHistory,
    readonly options: MigrateOptions,
    readonly host: MigrateHost,
  ) {}

  async run(files: readonly string[]): Promise<void> {
    const stop = (): void => {
      this.#signalled = true;
      this.#thread?.cancel({ drain: true });
    };
    const stopListening = this.options.handleSignals ? drainOnSignals(stop) : undefined;
    try {
      await this.#lock();
      const runs = await this.history.runsOf(files);
      for (const [place, file] of files.entries()) await this.#complete(file, runs[place]);
    } finally {
      stopListening?.();
    }
  }

  async #lock(): Promise<void> {
    if (await this.history.tryLock()) return;
    this.host.say('Another process is running the migrations. Waiting for it to end.');
    const attempt = async (): Promise<true | undefined> => {
      this.#checkNotStopped();
      return (await this.history.tryLock()) || undefined;
    };
    await poll(attempt, Infinity, POLL_MS);
  }

  async #complete(file: string, earlier: MigrationRun | undefined): Promise<void> {
    const { status, runId } = earlier?.completion ?? (await this.#runJob(file, earlier));
    const name = migrationNameOf(file);
    if (status === 'cancelled') throw stopped(`The migration ${name} was stopped.`);
    if (status === 'completed' || (await optionsOfFile(file, {})).allowFailures) return;
    throw new ProcessorError(
      'ERR_FAILED_RECORDS',
      `The migration ${name} has failed records left, so no later one was run. Put the cause right and run ` +
        `"processor retry ${runId} --file ${relative('.', file)}". To go on without them, add this to its file: ` +
        'export const runOptions = { allowFailures: true };',
    );
  }

  async #runJob(file: string, earlier: MigrationRun | undefined): Promise<Report> {
    const { check: _check, handleSignals: _handleSignals, observers = [], ...defaults } = this.options;
    const job = await this.host.load(file);
    const { threads, concurrency, queue, allowFailures: _allowed, ...own } = await optionsOfFile(file, defaults);
    const resumesPlainRun = earlier?.isPlainRun && !own.restart;
    const identity = resumesPlainRun ? { resumeOf: earlier.runId } : { migration: migrationNameOf(file) };
    this.#checkNotStopped();
    this.#thread = new ProcessorThread(this.services, job, observers);
    const options = { ...own, ...identity, once: !resumesPlainRun || undefined, command: this.host.command };
    return runInMode(this.#thread, { threads, concurrency, queue }, options);
  }

  #checkNotStopped(): void {
    if (this.#signalled || this.options.signal?.aborted) throw stopped('The migrations were stopped.');
  }
}

function stopped(what: string): ProcessorError {
  return new ProcessorError('ERR_CANCELLED', `${what} Migrate again to go on.`);
}

function checkMigrate(folder: string | URL, options: MigrateOptions): void {
  checkValue('The folder of migrate()', folder instanceof URL ? folder.href : folder, aString);
  checkValue('The options of migrate()', options, anObject);
  const { signal, handleSignals, restart, resumeAnyway, reconnectTimeout, storage, background } = runRules;
  checkOptions('migrate()', options, {
    ...{ journal: aString, check: aBoolean, observers: someObservers, ...migrationRules },
    ...{ signal, handleSignals, restart, resumeAnyway, reconnectTimeout, storage, background },
  });
  checkValue('The option "journal" of migrate()', options.journal, aString);
  checkMode('migrate()', options);
}
