import { Option, type Command } from 'commander';
import { once } from 'node:events';
import { isIP, isIPv6, type AddressInfo } from 'node:net';
import { aWholeNumber, checkValue } from '../../lib/support/check-options.js';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { isProcessorError, messageOf, ProcessorError, usageError } from '../../lib/support/errors.js';
import { names, wholeNumber } from '../shared/arguments.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';

interface Flags extends JournalFlags {
  readonly port: number;
  readonly host: string;
  readonly token?: string;
  readonly allowedHosts?: string[];
}

const HELP = `
It prints its address, and serves until Ctrl-C. Stopping it stops no run.

Examples:
  processor dashboard
  PROCESSOR_DASHBOARD_TOKEN=$(openssl rand -hex 16) processor dashboard --host 0.0.0.0`;

export function addDashboard(program: Command): void {
  program
    .command('dashboard')
    .description('watch and steer runs in a browser')
    .addOption(journalOption())
    .option('--port <n>', 'the port; 0 takes a free one', wholeNumber, 4400)
    .option('--host <address>', 'where to listen; any but loopback needs a token', '127.0.0.1')
    .addOption(new Option('--token <secret>', 'what every visitor must give').env('PROCESSOR_DASHBOARD_TOKEN'))
    .option('--allowed-hosts <a,b>', 'names that it is reached by, besides localhost and IP addresses', names)
    .addHelpText('after', HELP)
    .action(serve);
}

async function serve({ journal, port, host, token, allowedHosts = [] }: Flags): Promise<void> {
  const [{ createServer }, { dashboard }, { isLoopback }] = await Promise.all([
    import('node:http'),
    import('../dashboard/index.js'),
    import('../dashboard/guard.js'),
  ]);
  checkValue('The port', port, aWholeNumber(0, 65_535));
  if (token === undefined && !isLoopback(host)) {
    throw usageError(
      `Anyone who can reach ${host} could read records and steer runs, so it needs a token. ` +
        'Set PROCESSOR_DASHBOARD_TOKEN, or give --token.',
    );
  }
  const handler = dashboard({ journal, token, allowedHosts: isIP(host) ? allowedHosts : [...allowedHosts, host] });
  await checkJournal(journal);
  const server = createServer((request, response) => {
    if (/^\/(\?|$)/.test(request.url ?? '')) void handler(request, response);
    else response.writeHead(404, { 'content-type': 'text/plain' }).end('The dashboard is at /.\n');
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    const message = `The dashboard cannot listen: ${messageOf(cause)}. Name another --port or --host.`;
    throw new ProcessorError('ERR_LISTEN', message, { cause });
  });
  const stopped = new Promise<void>((resolve) => drainOnSignals(resolve));
  say(`Showing the runs of ${journal}. Press Ctrl-C to stop.`);
  process.stdout.write(`http://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/\n`);
  await stopped;
  server.close().closeAllConnections();
}

/** A journal that does not exist yet is no fault: the page says how to make one. */
async function checkJournal(location: string): Promise<void> {
  await withJournal(location, async () => {}).catch((error: unknown) => {
    if (!isProcessorError(error, 'ERR_NO_JOURNAL')) throw error;
  });
}
