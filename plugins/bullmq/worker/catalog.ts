import { fileURLToPath } from 'node:url';
import { unpack } from '../../../lib/codec/packet.js';
import { driverOf } from '../../../lib/contracts/job-driver.js';
import { isProcessor, nameOf, type JobOrigin, type Params } from '../../../lib/contracts/job.js';
import type { Processor } from '../../../lib/contracts/processor.js';
import type { ClassOrigin } from '../../../lib/executors/remote/capture-state.js';
import { loadJob, prepareJobFile } from '../../../lib/loader/load-job.js';
import { preview, ProcessorError, usageError } from '../../../lib/support/errors.js';
import type { JobLabel } from '../background/order-data.js';
import { fileJobName, type JobName } from '../protocol/messages.js';

/** The jobs in the files that a worker was started with. A message can only choose among them, by name. */
export class JobCatalog {
  /** URLs by name, for the files that default-export a job. */
  readonly #files = new Map<string, string>();
  readonly #classes = new Map<string, Map<unknown, ClassOrigin>>();
  /** Exported workflows, imports and chains by their own names, each with the file whose default it is, if any. */
  readonly #jobs = new Map<string, Map<Processor, string | undefined>>();

  static async load(files: readonly (string | URL)[]): Promise<JobCatalog> {
    const catalog = new JobCatalog();
    for (const file of files) {
      const url = await prepareJobFile(file);
      catalog.#addFile(url, (await import(url)) as Record<string, unknown>);
    }
    return catalog;
  }

  get names(): string[] {
    return [...new Set([...this.#files.keys(), ...this.#classes.keys(), ...this.#jobs.keys()])];
  }

  /** What an order may name. */
  get labels(): Partial<JobLabel>[] {
    return [...[...this.#files.keys()].map((file) => ({ file })), ...[...this.#jobs.keys()].map((job) => ({ job }))];
  }

  has({ job, file }: JobLabel): boolean {
    return this.#jobs.has(job) || (file !== undefined && this.#files.has(file));
  }

  /** The job of an order: by the name of its file if the sender had it from `loadJob`, and else by its own. */
  async jobOf({ job: name, file }: JobLabel, params: Params): Promise<Processor> {
    const url = file === undefined ? undefined : this.#files.get(file);
    if (url !== undefined) {
      const job = await loadJob(url, params);
      return nameOf(job) === name ? job : this.#unknown(`job named ${preview(name)} in ${preview(file)}`);
    }
    const [first, namesake] = this.#jobs.get(name) ?? [];
    if (namesake) throw new ProcessorError('ERR_UNKNOWN_JOB', `It has two jobs named ${name}. Rename one.`);
    const [job, home] = first ?? this.#unknown(`job named ${preview(name)}`);
    return home === undefined ? job : loadJob(home, params);
  }

  originOf(job: JobName): ClassOrigin | JobOrigin {
    if (job.kind === 'file') {
      const { params, part } = unpack(job.origin);
      return { url: this.#files.get(job.name) ?? this.#unknown(`job file named ${preview(job.name)}`), params, part };
    }
    const [origin, namesake] = this.#classes.get(job.name)?.values() ?? [];
    if (!namesake) return origin ?? this.#unknown(`exported class named ${preview(job.name)}`);
    throw new ProcessorError('ERR_UNKNOWN_JOB', `It has two classes named ${job.name}. Rename one.`);
  }

  #addFile(url: string, module: Record<string, unknown>): void {
    // What a CommonJS module exports arrives one level down, as the default.
    const nested = Object.entries(Object(module.default) as object).map(([name, value]) => [['default', name], value]);
    const exported = [...Object.entries(module).map(([name, value]) => [[name], value]), ...nested];
    let found = false;
    for (const [exportPath, value] of exported as [string[], unknown][]) {
      const isDefault = exportPath.every((name) => name === 'default');
      if (isDefault && (typeof value === 'function' || isProcessor(value))) found = this.#addDefault(url);
      if (isProcessor(value) && driverOf(value)?.makePart) found = this.#addJob(value, isDefault ? url : undefined);
      if (typeof value !== 'function' || !isProcessor(value.prototype)) continue;
      const namesakes = this.#classes.get(value.name) ?? new Map<unknown, ClassOrigin>();
      this.#classes.set(value.name, namesakes.set(value, { url, exportPath, commonJs: false }));
      found = true;
    }
    if (found) return;
    throw usageError(
      `${fileURLToPath(url)} has no job for a worker. Default-export a job or a function from params to one, or ` +
        'export the class of a processor.',
    );
  }

  #addJob(job: Processor, home: string | undefined): true {
    const namesakes = this.#jobs.get(nameOf(job)) ?? new Map<Processor, string | undefined>();
    this.#jobs.set(nameOf(job), namesakes.set(job, home ?? namesakes.get(job)));
    return true;
  }

  #addDefault(url: string): true {
    const name = fileJobName(url);
    const other = this.#files.get(name) ?? url;
    if (other !== url) {
      const both = `${fileURLToPath(other)} and ${fileURLToPath(url)}`;
      throw usageError(`A worker knows a job by the name of its file, and ${both} are both "${name}". Rename one.`);
    }
    this.#files.set(name, url);
    return true;
  }

  #unknown(what: string): never {
    const fix = 'Start the worker with the file of that job.';
    throw new ProcessorError('ERR_UNKNOWN_JOB', `It has no ${what}, only: ${this.names.join(', ')}. ${fix}`);
  }
}
