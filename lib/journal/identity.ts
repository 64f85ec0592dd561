import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { originOf, paramsOf } from '../contracts/job.js';
import type { ClaimRequest } from '../contracts/journal-store.js';
import type { Run } from '../engine/run.js';
import { digestOf } from '../support/identity.js';
import { isSecretName, MASK, maskForIdentity, maskSecrets } from '../support/secrets.js';
import { toJson } from '../support/to-json.js';

/** What makes two runs the same run: the name, the params and the limit. A run has one retry at a time. */
export function claimRequestOf({
  name,
  processor,
  options,
}: Pick<Run, 'name' | 'processor' | 'options'>): ClaimRequest {
  const origin = originOf(processor);
  const params = paramsOf(processor, options.params);
  const { limit, restart = false, retryOf, once, resumeOf, migration } = options;
  // A new password in a URL is the same run. A new token may be another account, so it counts.
  const ofJob = identityOfRun(name, params, retryOf === undefined ? { limit } : { retryOf });
  const identity = migration !== undefined && retryOf === undefined ? identityOfMigration(migration) : ofJob;
  return {
    identity,
    name: maskSecrets(name),
    params: paramsToStore(params),
    file: origin?.url,
    restart,
    retryOf,
    once,
    resumeOf,
    parent: options.parentId,
  };
}

/** Two ways to know a job's file again: one holds from any working folder, and the other if the project moves. */
export function jobPathsOf({ processor }: Run): string[] {
  const origin = originOf(processor);
  return origin ? [fileURLToPath(origin.url), relative('.', fileURLToPath(origin.url))] : [];
}

export function identityOfRun(
  name: string,
  params: object,
  variant: { limit?: number; retryOf?: string } = {},
): string {
  const json = sortedJson(params, (_, item) => (typeof item === 'string' ? maskForIdentity(item) : item));
  return digestOf(JSON.stringify([maskForIdentity(name), json, variant.limit, variant.retryOf]));
}

/** Never that of a job which happens to have the same name. */
export function identityOfMigration(name: string): string {
  return digestOf(JSON.stringify(['migration', name]));
}

/** JSON with no secrets. */
export function paramsToStore(params: unknown): string {
  return sortedJson(params, (name, item) => {
    return isSecretName(name) ? MASK : typeof item === 'string' ? maskSecrets(item) : item;
  });
}

function sortedJson(value: unknown, mask: (name: string, item: unknown) => unknown): string {
  return JSON.stringify(JSON.parse(toJson(value)), (name, given: unknown) => {
    const item = mask(name, given);
    if (typeof item !== 'object' || item === null || Array.isArray(item)) return item;
    return Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
}
