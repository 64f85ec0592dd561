#!/usr/bin/env node
import { keepSignalHandlersUntilExit } from '../lib/support/drain-on-signals.js';
import { leave } from './shared/exit.js';
import { takeOverOutput } from './shared/output.js';
import { obey } from './program.js';

takeOverOutput();
keepSignalHandlersUntilExit();
await obey(process.argv.slice(2));
leave();
