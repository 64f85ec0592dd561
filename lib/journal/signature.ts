import { readFileSync, realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { driverOf } from '../contracts/job-driver.js';
import { originOf, workMethodOf } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import { isBundled, ownUrl, toPath } from '../support/host.js';
import { digestOf } from '../support/identity.js';
import { inspecting } from '../support/inspector.js';
import { orNothing } from '../support/or-nothing.js';
import { isPlainObject } from '../support/plain-object.js';
import { maskSecrets } from '../support/secrets.js';
import { placeFact, type Facts } from './fact.js';
import { FieldFacts } from './field-facts.js';

/** What shows that a resume is of the same job on the same data. A stored format. */
export interface Signature {
  readonly files: Facts;
  /** A digest of the job's file. */
  readonly code?: string | undefined;
  readonly params: Facts;
  readonly fields: Facts;
  /** Variables that name a database, which the job's own client may have read. */
  readonly environment: Facts;
  /** Where its sources and destinations are. */
  readonly places: Facts;
}

export const JOB_FILE = "the job's file";
/** These say how a job runs, and not what it does. */
const TUNING_FIELDS = ['name', 'retry', 'batchSize', 'perPage', 'supportsDryRun'];
const DEFAULT_NAMES = ['processor', 'pipeline'];
const DATABASE_URL = /^(postgres(?:ql)?|mysql2?|mariadb|mongodb(?:\+srv)?|sqlserver|mssql):\/\/(?:.*@)?([^?;]*)/i;
const DATABASE_VARIABLE = /^(PG|(DB|DATABASE|POSTGRES|MYSQL)_)(HOST|PORT|NAME|DB|DATABASE)$/;
const OWN_FOLDER = fileURLToPath(ownUrl(''));

const scripts = new WeakMap<object, string | undefined>();

export function fieldFactsOf(processor: Processor): FieldFacts {
  const driver = driverOf(processor);
  return driver ? new FieldFacts('', driver.fields ?? {}) : new FieldFacts('this.', processor, TUNING_FIELDS);
}

/**
 * The files that make a job what it is. One with no name of its own is told from others by the script that runs it. A
 * migration is the same wherever its file is, and compiled or not.
 */
export function codeOf(processor: Processor, name: string, migration?: string): Pick<Signature, 'files' | 'code'> {
  const origin = originOf(processor);
  const file = origin ? fileURLToPath(origin.url) : usersFile(definingFileOf(processor));
  const script = !origin && DEFAULT_NAMES.includes(name) ? usersFile(process.argv[1]) : undefined;
  const files = {
    ...(file && { [JOB_FILE]: migration ? { shown: file, digests: [digestOf(migration)] } : placeFact(file, '.') }),
    ...(script && script !== file && { 'the script': placeFact(script, '.') }),
  };
  return { files, code: file && orNothing(() => digestOf(readFileSync(file, 'utf8'))) };
}

export function environmentFacts(): Facts {
  const facts = Object.entries(process.env).flatMap(([name, value = '']) => {
    const [, scheme, rest] = DATABASE_URL.exec(value) ?? [];
    const place = scheme ? `${scheme}://${rest}${schemaIn(value)}` : DATABASE_VARIABLE.test(name) && value;
    // The shell's own variables hold the last command, and the journal has been found by now.
    if (!place || /^(_$|npm_|PROCESSOR_)/.test(name)) return [];
    return [[`the variable ${name}`, placeFact(maskSecrets(place))] as const];
  });
  return Object.fromEntries(facts);
}

function schemaIn(url: string): string {
  const settings = url.match(/(?<=[?&;])(schema|options|search_path|currentSchema|host|database|dbname)=[^&;]*/g);
  return settings ? `?${settings.join('&')}` : '';
}

function definingFileOf(processor: Processor): string | undefined {
  const driver = driverOf(processor);
  if (driver) return driver.file;
  const method = workMethodOf(processor);
  const isLiteral = isPlainObject(processor) || Object.hasOwn(processor, method);
  const target = Reflect.get(processor, isLiteral ? method : 'constructor') as object;
  const url = scripts.get(target) ?? inspecting((inspector) => inspector.urlOf(target));
  scripts.set(target, url);
  return url;
}

/** The package's own files move and change with each release, and are no part of the job. */
function usersFile(location: string | undefined): string | undefined {
  const path = location ? orNothing(() => realpathSync(toPath(location))) : undefined;
  return !isBundled && path?.startsWith(OWN_FOLDER) ? undefined : path;
}
