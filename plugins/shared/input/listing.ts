import { standaloneContext } from '../../../lib/contracts/source.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { formatCount } from '../../../lib/support/format.js';
import { readUpTo } from '../../../lib/support/read-up-to.js';
import type { ByteSource, Location } from '../files/byte-source.js';
import { hiddenWarning } from '../files/hidden-files.js';
import type { Part } from '../files/target.js';
import { Content, readError } from './content.js';

/**
 * The files that cursors and fingerprints refer to. An empty hidden one, such as `_SUCCESS`, is not to be read, but
 * keeps its place, because checkpoints of the first release count it.
 */
export async function list(location: Location, warn?: (message: string) => void): Promise<ByteSource[]> {
  try {
    const all = await location.list();
    const hidden = all.filter((file) => file.hidden);
    const warning = hiddenWarning(location.name, hidden);
    if (warning) warn?.(warning);
    const files = all.filter((file) => !file.hidden || file.size === 0);
    const manifests = await checkManifests(location, files);
    return files.filter(({ name }) => !manifests.has(name));
  } catch (error) {
    throw readError(location.name, error);
  }
}

const PART_NAME = /^(?<folder>.*\/)?(?<prefix>[\w-]+)-\d{5,}(?<extension>\.(?:csv|jsonl)(?:\.gz)?)$/s;
const MANIFEST_NAME = /(^|\/)([\w-]+\.)?manifest\.json$/;
const MAX_MANIFEST_BYTES = 64 * 1024 * 1024;

/** Holds the parts among these files against the manifests of `partsDestination`. Gives the names of those. */
async function checkManifests(location: Location, files: readonly ByteSource[]): Promise<Set<string>> {
  const manifests = new Set<string>();
  for (const [manifest, listed] of byManifest(files)) {
    const parts = await partsIn(location, manifest);
    if (!parts) continue;
    manifests.add(manifest);
    const extension = extensionOf(parts[0]?.file ?? '');
    const own = listed.filter(({ name }) => name === manifest || extensionOf(name) === extension);
    const problem = own.length > 0 && (await mismatch(location, manifest, parts, own));
    if (problem) {
      const advice = 'Copy or export the parts again. To read them as they are, remove the manifest.';
      throw new ProcessorError('ERR_FILE_READ', `${manifest} ${problem}. ${advice}`);
    }
  }
  return manifests;
}

/** The files that are named like parts or manifests. */
function byManifest(files: readonly ByteSource[]): Map<string, ByteSource[]> {
  const groups = new Map<string, ByteSource[]>();
  for (const file of files) {
    const { folder = '', prefix } = PART_NAME.exec(file.name)?.groups ?? {};
    if (!prefix && !MANIFEST_NAME.test(file.name)) continue;
    const manifest = prefix ? `${folder}${prefix === 'part' ? '' : `${prefix}.`}manifest.json` : file.name;
    if (!groups.has(manifest)) groups.set(manifest, []);
    groups.get(manifest)?.push(file);
  }
  return groups;
}

function extensionOf(name: string): string | undefined {
  return PART_NAME.exec(name)?.groups?.extension;
}

/** `undefined` if there is no manifest, if it may not be read, or if it is some other program's. */
async function partsIn(location: Location, manifest: string): Promise<readonly Part[] | undefined> {
  const file = await location.find?.(manifest).catch(() => undefined);
  if (!file) return undefined;
  const content = await Content.open(file, standaloneContext());
  const mayBeOurs = content.size <= MAX_MANIFEST_BYTES && !content.gzip;
  const bytes = await readUpTo(mayBeOurs ? content.read() : [], Infinity).finally(() => content.close());
  try {
    const { rows, parts } = JSON.parse(bytes.toString()) as { rows: number; parts: Part[] };
    const isPart = ({ file, bytes, sha256 }: Part): boolean => /^[\w.-]+$/.test(file) && bytes >= 0 && Boolean(sha256);
    return rows >= 0 && parts.every(isPart) ? parts : undefined;
  } catch {
    return undefined;
  }
}

async function mismatch(
  location: Location,
  manifest: string,
  parts: readonly Part[],
  files: readonly ByteSource[],
): Promise<string | undefined> {
  const rest = new Map(files.filter(({ name }) => name !== manifest).map((file) => [file.name, file]));
  for (const { file, bytes } of parts) {
    const name = manifest.replace(/[^/]+$/, '') + file;
    // A pattern may pick some of the parts on purpose.
    if (!rest.has(name) && location.matches?.(name) === false) continue;
    const part = rest.get(name) ?? (await location.find?.(name));
    if (!part) return `lists ${file}, which is missing`;
    const { size = bytes } = part;
    if (size !== bytes) return `gives ${file} ${formatCount(bytes)} bytes, but it has ${formatCount(size)}`;
    rest.delete(name);
  }
  const [extra] = rest.keys();
  return extra && `does not list ${extra}`;
}
