import { spawn, type SpawnOptions } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, root } from './environment.js';

/** Starts Node with these arguments. `ended` resolves to its exit code, signal and output. */
export function startNode(args: string[], options: SpawnOptions = {}) {
  const child = spawn(process.execPath, args, { cwd: root, ...options });
  const output = { stdout: '', stderr: '' };
  child.stdout?.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const ended = new Promise<{ code: number | null; signal: string | null } & typeof output>((resolve) => {
    child.on('close', (code, signal) => resolve({ code, signal, ...output }));
  });
  const prints = (text: string) => eventually(() => (output.stdout + output.stderr).includes(text));
  return { child, output, ended, prints };
}

/** Starts the built `processor` command. */
export function startCommand(args: string[], options: SpawnOptions = {}) {
  return startNode([join(root, 'dist/bin/processor.js'), ...args], options);
}

export function command(args: string[], options: SpawnOptions = {}) {
  return startCommand(args, options).ended;
}

/** Writes files into a folder in which `processor-thread` can be imported, as in a user's project. */
export function writeProject(folder: string, files: Record<string, string>) {
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(root, join(folder, 'node_modules/processor-thread'), 'junction');
  for (const [name, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    writeFileSync(join(folder, name), text);
  }
}
