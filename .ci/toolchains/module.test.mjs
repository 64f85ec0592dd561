import * as main from 'processor-thread';
import * as csv from 'processor-thread/plugins/csv';
import * as sqlite from 'processor-thread/plugins/sqlite';
import * as testing from 'processor-thread/testing';
import suite from './suite.cjs';
import { Sum } from './sum.ts';

suite({ test, expect, reason: process.env.VITEST ? /Vitest/ : /Jest/, Sum, main, testing, csv, sqlite });
