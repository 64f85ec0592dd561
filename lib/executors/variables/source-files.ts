import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, dirname, parse, relative, sep } from 'node:path';
import { inspecting } from '../../support/inspector.js';
import { orNothing } from '../../support/or-nothing.js';
import { appScriptsOf, fileOf } from '../modules/authorship.js';
import type { Digests } from './comparison.js';

const MAX_FILES = 5000;

/** Of the app's files that this thread has loaded. */
export function digestsOfFiles(jobUrl: string): Digests {
  const digests = new Map<string, string[]>();
  for (const file of loadedFiles(jobUrl)) {
    const digest = digestOfFile(file);
    if (digest) for (const name of namesOf(file, jobUrl)) digests.set(name, [...(digests.get(name) ?? []), digest]);
  }
  return Object.fromEntries(digests);
}

/** A compiled copy has another extension, and so is not compared with its source. */
export function filesDifferingFrom(expected: Digests, jobUrl: string): string[] {
  return loadedFiles(jobUrl).filter((file) => {
    const name = namesOf(file, jobUrl).find((each) => Object.hasOwn(expected, each));
    const digest = name && digestOfFile(file);
    return digest && !expected[name]?.includes(digest);
  });
}

function loadedFiles(jobUrl: string): string[] {
  const scripts = inspecting((inspector) => appScriptsOf(inspector, jobUrl));
  return [...new Set([{ url: jobUrl }, ...(scripts ?? [])].map(fileOf))].slice(0, MAX_FILES);
}

/** Machines keep the app in different folders, so a file goes by its path from the job's, or else by its name. */
function namesOf(file: string, jobUrl: string): string[] {
  const path = relative(dirname(fileOf({ url: jobUrl })), file).replaceAll(sep, '/');
  return [`./${path}`, parse(file).name === 'index' ? `${basename(dirname(file))}/${basename(file)}` : basename(file)];
}

/** A checkout on Windows has other line ends. */
function digestOfFile(file: string): string | undefined {
  return orNothing(() => hash('sha256', readFileSync(file, 'utf8').replaceAll('\r\n', '\n'), 'base64').slice(0, 16));
}
