import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Journal } from '../../plugins/journal/index.js';
import { addRunCommand, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';

const WAIT_MS = 5000;
const POLL_MS = 50;

const DESCRIPTIONS = {
  pause: 'make a live run start no more records',
  cancel: 'stop a live run, so that it can be resumed later',
};

/** The statuses that a run leaves when it does as it is asked. */
const FROM = { pause: ['running'], resume: ['paused'], cancel: ['running', 'paused'] };

export function addControlCommands(program: Command): void {
  for (const request of ['pause', 'cancel'] as const) {
    const command = addRunCommand(program, request, DESCRIPTIONS[request]);
    command.action((id: string, { journal }: JournalFlags) => withJournal(journal, (open) => ask(open, id, request)));
  }
}

export async function ask(journal: Journal, idOrName: string, request: keyof typeof FROM): Promise<void> {
  const { id } = await journal.run(idOrName);
  await journal[request](id);
  const deadline = performance.now() + WAIT_MS;
  for (;;) {
    const { status, requested } = await journal.run(id);
    if (!requested && !FROM[request].includes(status)) return say(`Run ${id} is ${status}.`);
    if (performance.now() > deadline) return say(`Run ${id} was asked to ${request}, and is still ${status}.`);
    await sleep(POLL_MS);
  }
}
