// Puts a module for each source file in place of the bundle, so that coverage is reported by source file.
import { cpSync, writeFileSync } from 'node:fs';

cpSync('build', 'dist', { recursive: true });
// The specs' jobs for threads import this file of the bundle.
writeFileSync('dist/lib/base.js', "export * from '../index.js';\n");
