import type { Command } from 'commander';

export function addJournalCommands(_program: Command): void {}
