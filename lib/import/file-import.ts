import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { Unsendable } from '../codec/packet.js';
import { decodeValue, encodeValue } from '../codec/stored-value.js';
import { setDriver } from '../contracts/job-driver.js';
import { originOf } from '../contracts/job.js';
import type { JournalStore } from '../contracts/journal-store.js';
import { aLaneCount } from '../contracts/run-options.js';
import { storageOf } from '../jobs/environment.js';
import { aBoolean, anything, aString, checkOptions, checkValue, rule } from '../support/check-options.js';
import { isProcessorError, ProcessorError, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { withoutPasswords } from '../support/secrets.js';
import { quoted } from './check-columns.js';
import { checkDefinition } from './check-definition.js';
import type { ImportDefinition, RowResult, UploadProblem } from './definition.js';
import { ImportProcessor } from './import-processor.js';
import { withImportStore, type ImportServices, type ImportStore } from './ports.js';
import { storedResults } from './results.js';
import { receive, UploadRefusal, type Upload, type UploadStream } from './upload.js';

export type UploadRequest<Payload> = {
  /**
   * Any text that names this import, such as a file's name. One key is imported once at a time. It never becomes a
   * path.
   */
  readonly key: string;
  readonly stream: UploadStream;
  /** How many rows run at once. Default 1. */
  readonly parts?: number | undefined;
} & (undefined extends Payload ? { readonly payload?: Payload } : { readonly payload: Payload });

export type Acceptance =
  { readonly ok: true; readonly runId: string } | { readonly ok: false; readonly problems: readonly UploadProblem[] };

const DEFAULT_JOURNAL = '.processor/journal.db';
const UPLOAD = 'upload';
const MAX_KEY_LENGTH = 1000;
const MAX_PAYLOAD_BYTES = 64 * 1024;

const aStream = rule('a Node or web stream', (value) => Symbol.asyncIterator in Object(value));

/**
 * Takes uploads of one kind, and imports them in the background. It is also the job that a worker loads. The upload's
 * id is the run's one param, so `processor run FILE --param upload=ID --journal URL` also carries an upload out.
 */
export class FileImport<Payload = unknown> extends ImportProcessor {
  readonly #services: ImportServices;
  readonly #definition: ImportDefinition;
  readonly #journal: string | JournalStore;

  /** @internal */
  constructor(services: ImportServices, name: string, definition: ImportDefinition) {
    checkDefinition(name, definition);
    super(services, name, definition);
    this.#services = services;
    this.#definition = definition;
    this.#journal = definition.journal ?? (process.env.PROCESSOR_JOURNAL || DEFAULT_JOURNAL);
    setDriver(this, {
      ...{ journal: definition.journal, observers: definition.observers },
      makePart: ([part]) => (part === UPLOAD ? new ImportProcessor(services, name, definition) : undefined),
    });
  }

  /** Stores and checks an upload. Gives all its problems, or else the id of the run that has been started for it. */
  async accept(request: UploadRequest<Payload>): Promise<Acceptance> {
    const rules = { key: anything, stream: aStream, payload: anything, parts: aLaneCount };
    checkOptions<UploadRequest<unknown>>(`${this.name}.accept`, request, rules);
    const { key, stream, payload, parts = 1 } = request;
    checkValue(`The option "stream" of ${this.name}.accept`, stream, aStream);
    // A client may hang up before the stream is read. It keeps the error for the first read.
    if (stream instanceof Readable) stream.on('error', () => {});
    checkPayload(payload);
    try {
      if (!aString.accepts(key) || key.length > MAX_KEY_LENGTH || withoutPasswords(key) !== key) {
        const message = `The key must be text of 1 to ${MAX_KEY_LENGTH} characters, with no password in it.`;
        throw new UploadRefusal([{ kind: 'bad_key', message }]);
      }
      return { ok: true, runId: await this.#withStore((store) => this.#take(store, stream, { key, payload, parts })) };
    } catch (error) {
      if (error instanceof UploadRefusal) return { ok: false, problems: error.problems };
      throw error;
    }
  }

  /** Starts every import that was stopped or whose process died, where it left off. Gives the ids of their runs. */
  async resume(): Promise<string[]> {
    return this.#withStore(async (store) => {
      const runIds = [];
      for (const { id, details } of await store.uploads({ name: this.name })) {
        const upload = decodeValue<Upload>(details);
        // An `accept` that found its run begun by someone else would remove the upload from under it.
        const unlock = await store.lock(this.#slotOf(upload.key));
        try {
          if (unlock) runIds.push(await this.#send(id, upload));
        } catch (error) {
          if (!isProcessorError(error, 'ERR_RUN_LIVE')) throw error;
        } finally {
          await unlock?.();
        }
      }
      return runIds;
    });
  }

  /** Gives up the unfinished import of a key, and frees the key. Its results stay. False if there is none. */
  async discard(key: string): Promise<boolean> {
    return this.#withStore(async (store) => {
      const [stored] = await store.uploads({ slot: this.#slotOf(key) });
      if (!stored) return false;
      const unlock = await store.lock(stored.id);
      if (!unlock) throw new ProcessorError('ERR_RUN_LIVE', `${quoted(key)} is being imported. Cancel its run first.`);
      try {
        await store.removeUpload(stored.id);
        await storageOf(this.#services, this.#definition.storage).remove(decodeValue<Upload>(stored.details).file);
        return true;
      } finally {
        await unlock();
      }
    });
  }

  /** The results that a run has stored so far, from any process. */
  results(runId: string, options: { readonly failedOnly?: boolean } = {}): AsyncIterable<RowResult> {
    checkValue('The id of a run', runId, aString);
    checkOptions(`${this.name}.results`, options, { failedOnly: aBoolean });
    return storedResults((use) => this.#withStore(use), runId, options);
  }

  /** The lock guards the key while the upload streams in, and the stored upload does from then on. */
  async #take(
    store: ImportStore,
    stream: UploadStream,
    given: Pick<Upload, 'key' | 'payload' | 'parts'>,
  ): Promise<string> {
    const { name } = this;
    const slot = this.#slotOf(given.key);
    const unlock = await store.lock(slot);
    try {
      if (!unlock || (await store.uploads({ slot })).length > 0) {
        const message = `${quoted(given.key)} is being imported already. Wait for that to end.`;
        throw new UploadRefusal([{ kind: 'busy', message }]);
      }
      const id = randomUUID();
      const storage = storageOf(this.#services, this.#definition.storage);
      const folder = ['imports', slot];
      const file = [...folder, id];
      // What a process left when it died during an upload.
      await storage.remove(folder);
      try {
        const found = await receive(stream, { services: this.#services, storage, file, definition: this.#definition });
        const upload: Upload = { ...given, file, ...found };
        await store.addUpload({ id, name, slot, details: encodeValue(upload) });
        return await this.#send(id, upload);
      } catch (error) {
        await Promise.all([storage.remove(folder), store.removeUpload(id)]);
        throw error;
      }
    } finally {
      await unlock?.();
    }
  }

  /** The order holds nothing but the upload's id, so it fits on a command line, and has none of the user's text. */
  async #send(upload: string, { parts: lanes }: Upload): Promise<string> {
    const storage = storageOf(this.#services, this.#definition.storage);
    const { background, observers, queue, threads, spread, timeout, rateLimit, maxFailures } = this.#definition;
    const params = { ...originOf(this)?.params, upload };
    const childOptions = { params, lanes, threads, spread, timeout, rateLimit, maxFailures };
    const environment = { services: this.#services, journal: this.#journal, storage, background, observers };
    const { startElsewhere } = await import('../jobs/orders.js');
    return startElsewhere(environment, { job: this, path: [UPLOAD], queue, childOptions });
  }

  #slotOf(key: string): string {
    return digestOf(JSON.stringify([this.name, key]));
  }

  #withStore<T>(use: (store: ImportStore) => Promise<T>): Promise<T> {
    return withImportStore(this.#services, this.#journal, use);
  }
}

function checkPayload(payload: unknown): void {
  const refuse = (problem: string): Error => usageError(`A payload is stored in the journal, but ${problem}.`);
  if (withoutPasswords(payload) !== payload) throw refuse('this one has a URL with a password. Leave that out');
  try {
    if (encodeValue(payload).length > MAX_PAYLOAD_BYTES) throw refuse('this one is over the limit of 64 KB');
  } catch (error) {
    throw error instanceof Unsendable ? refuse(`${error.at('payload')}. Keep to plain data`) : error;
  }
}
