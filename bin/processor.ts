#!/usr/bin/env node
import { keepSignalHandlersUntilExit } from '../lib/support/drain-on-signals.js';
import { main } from './program.js';
import { leave } from './shared/exit.js';
import { takeOverOutput } from './shared/output.js';

takeOverOutput();
keepSignalHandlersUntilExit();
await main(process.argv.slice(2));
leave();
