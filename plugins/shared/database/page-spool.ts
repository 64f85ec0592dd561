import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Pages of plain data, kept in a temporary file that has no name, so that not even a kill leaves it behind. */
export class PageSpool<Page> {
  readonly #file: FileHandle;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  static async create<Page>(): Promise<PageSpool<Page>> {
    const path = join(tmpdir(), `processor-keys-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600);
    await unlink(path);
    return new PageSpool(file);
  }

  async add(page: Page): Promise<void> {
    const content = Buffer.from(JSON.stringify(page));
    const length = Buffer.alloc(4);
    length.writeUInt32LE(content.length);
    await this.#file.appendFile(Buffer.concat([length, content]));
  }

  async *pages(): AsyncGenerator<Page> {
    const { size } = await this.#file.stat();
    for (let position = 0; position < size;) {
      const length = (await this.#read(position, 4)).readUInt32LE();
      yield JSON.parse((await this.#read(position + 4, length)).toString()) as Page;
      position += 4 + length;
    }
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  async #read(position: number, length: number): Promise<Buffer> {
    return (await this.#file.read(Buffer.alloc(length), 0, length, position)).buffer;
  }
}
