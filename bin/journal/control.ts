import type { Command } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Journal } from '../../plugins/journal/index.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';

const WAIT_MS = 5000;
const POLL_MS = 50;

const REQUESTS = {
  pause: { description: 'make a live run start no more records', from: ['running'] },
  resume: { description: 'let a paused run go on (to resume a stopped one, run its job again)', from: ['paused'] },
  cancel: { description: 'stop a live run, so that it can be resumed later', from: ['running', 'paused'] },
};

type Request = keyof typeof REQUESTS;

export function addControlCommands(program: Command): void {
  for (const request of Object.keys(REQUESTS) as Request[]) {
    program
      .command(request)
      .description(REQUESTS[request].description)
      .argument('<id>', 'the run')
      .addOption(journalOption())
      .action((id: string, flags: JournalFlags) => withJournal(flags.journal, (journal) => ask(journal, id, request)));
  }
}

async function ask(journal: Journal, id: string, request: Request): Promise<void> {
  await journal[request](id);
  const deadline = performance.now() + WAIT_MS;
  for (;;) {
    const { id: runId, status, requested } = await journal.run(id);
    if (!requested && !REQUESTS[request].from.includes(status)) return say(`Run ${runId} is ${status}.`);
    if (performance.now() > deadline) return say(`Run ${runId} was asked to ${request}, and is still ${status}.`);
    await sleep(POLL_MS);
  }
}
