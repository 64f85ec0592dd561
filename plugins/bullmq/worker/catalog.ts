import { fileURLToPath } from 'node:url';
import { preview, ProcessorError, usageError } from '../../../lib/errors.js';
import type { ClassOrigin } from '../../../lib/executors/remote/blueprint.js';
import { unpack } from '../../../lib/executors/remote/packet.js';
import { isProcessor, prepareJobFile, type JobOrigin } from '../../../lib/load-job.js';
import { fileJobName, type JobName } from '../messages.js';

/** The jobs in the files that a worker was started with. A message can only choose among them, by name. */
export class Catalog {
  /** URLs by name, for the files that default-export a job. */
  readonly #files = new Map<string, string>();
  readonly #classes = new Map<string, Map<unknown, ClassOrigin>>();

  static async load(files: readonly (string | URL)[]): Promise<Catalog> {
    const catalog = new Catalog();
    for (const file of files) {
      const url = await prepareJobFile(file);
      catalog.#addFile(url, (await import(url)) as Record<string, unknown>);
    }
    return catalog;
  }

  get names(): string[] {
    return [...new Set([...this.#files.keys(), ...this.#classes.keys()])];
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
