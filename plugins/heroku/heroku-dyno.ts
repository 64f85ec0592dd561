import type { Background, Order, Sender } from '../../lib/contracts/background.js';
import { aString, aWholeNumber, checkOptions, checkValue, textLike } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { dataOf } from '../bullmq/background/order-data.js';
import { createDyno } from './platform-api.js';

/** The job file that a one-off dyno runs, and the app in which it starts. */
export interface HerokuDynoOptions {
  /** The file that exports the job, from the app's root. */
  readonly file: string;
  /** The app's name or id. Default `HEROKU_APP_NAME`. */
  readonly app?: string | undefined;
  /** Default `HEROKU_API_KEY`. */
  readonly token?: string | undefined;
  /** Such as `'standard-2X'`. By default Heroku chooses. */
  readonly size?: string | undefined;
  /** Milliseconds after which Heroku stops the dyno, from a minute to a day. Default: a day. */
  readonly timeToLive?: number | undefined;
  /** Default `https://api.heroku.com`. */
  readonly apiUrl?: string | undefined;
}

const MIN_TIME_TO_LIVE = 60_000;
const MAX_TIME_TO_LIVE = 24 * 3600 * 1000;
/** It goes in the dyno's environment, beside the app's config vars. */
const MAX_ORDER_LENGTH = 16 * 1024;

const rules = {
  // A shell reads the command.
  file: textLike(/^[\w./][\w./-]*$/, 'a path of letters, digits, dots, slashes, dashes and underscores'),
  app: textLike(/^[a-z\d][a-z\d-]{1,34}[a-z\d]$/, 'the name or id of an app'),
  token: aString,
  size: aString,
  timeToLive: aWholeNumber(MIN_TIME_TO_LIVE, MAX_TIME_TO_LIVE),
  apiUrl: textLike(/^(https:\/\/[^/@]+|http:\/\/(localhost|127\.0\.0\.1)(:\d+)?)\/?$/, 'an https: URL'),
};

/**
 * A background provider that starts a one-off dyno for each run. The parts of a run stay in its own process.
 *
 * The dyno runs `node_modules/.bin/processor worker FILE`, finds its one order of up to 16 KB in `PROCESSOR_ORDER`, and
 * exits when the run has ended. An import's key and payload are not sent to Heroku. A request that meets the rate limit
 * is tried twice more, after 1 and 2 s. No other error is retried, since it may have started a dyno.
 */
export function herokuDyno(options: HerokuDynoOptions): Background {
  checkOptions('herokuDyno', options, rules);
  checkValue('The option "file" of herokuDyno', options.file, rules.file);
  return {
    run: ({ message }, sender) => sender.perform(message),

    // The environment is read only here: the dyno loads the same file, and needs no token.
    async enqueue(order, sender) {
      const { file, size, timeToLive = MAX_TIME_TO_LIVE, apiUrl = 'https://api.heroku.com' } = options;
      const { app = process.env.HEROKU_APP_NAME, token = process.env.HEROKU_API_KEY } = options;
      checkValue('The option "app" of herokuDyno, or else HEROKU_APP_NAME,', app, rules.app);
      // Not quoted, and not left to fetch, whose error would quote it.
      if (!token || !/^[\x21-\x7e]+$/.test(token)) {
        throw usageError('herokuDyno needs an API token with no spaces in it, as "token" or in HEROKU_API_KEY.');
      }
      checkShared(order, sender);
      const command = `node_modules/.bin/processor worker ${file}`;
      const env = { PROCESSOR_ORDER: textOf(order) };
      await createDyno({ apiUrl, app: app as string, token }, { command, env, size, timeToLive });
    },
  };
}

/** A dyno has a file system of its own, so it would fail where nobody could see. */
function checkShared({ job }: Order, { journal, storage }: Sender): void {
  if (journal === undefined || (typeof journal === 'string' && !/^postgres(ql)?:\/\//i.test(journal))) {
    throw usageError(`A dyno cannot read this machine's files. Give ${job} a postgres:// journal.`);
  }
  if (storage !== undefined && !(typeof storage === 'string' ? storage : storage.locate(['any'])).includes('://')) {
    throw usageError(`A dyno cannot read this machine's files. Give ${job} an s3:// storage.`);
  }
}

function textOf(order: Order): string {
  const text = JSON.stringify(dataOf(order));
  if (text.length <= MAX_ORDER_LENGTH) return text;
  throw usageError(`The input of ${order.job} is over the 16 KB that a dyno is sent. Store it, and send where it is.`);
}
