import type { Command } from 'commander';

export function addCopy(_program: Command): void {}
