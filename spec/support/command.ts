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

/**
 * Like `command`, but in this process, which spares half a second. One at a time, and only where a spec is about what
 * the command does and says, and not about its process: signals, pipes, warnings, or exiting by itself.
 */
export async function commandHere(args: string[], { cwd = root, env = {} }: { cwd?: string; env?: object } = {}) {
  const { main } = await import('#internal/bin/program.js');
  const output = { stdout: '', stderr: '' };
  const before = { cwd: process.cwd(), env: process.env, exitCode: process.exitCode };
  const restorers = (['stdout', 'stderr'] as const).map((name) => {
    const { write, isTTY } = process[name];
    const keep = (text: unknown, ...rest: unknown[]) => {
      output[name] += String(text);
      if (typeof rest.at(-1) === 'function') process.nextTick(rest.at(-1) as () => void);
      return true;
    };
    Object.assign(process[name], { write: keep, isTTY: false });
    return () => Object.assign(process[name], { write, isTTY });
  });
  try {
    process.chdir(cwd);
    Object.assign(process, { env: { ...before.env, ...env }, exitCode: 0 });
    await main(args);
    return { code: Number(process.exitCode), ...output };
  } finally {
    for (const restore of restorers) restore();
    Object.assign(process, { env: before.env, exitCode: before.exitCode });
    process.chdir(before.cwd);
  }
}

/** Writes files into a folder in which `processor-thread` can be imported, as in a user's project. */
export function writeProject(folder: string, files: Record<string, string>) {
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(root, join(folder, 'node_modules/processor-thread'), 'junction');
  for (const [name, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    writeFileSync(join(folder, name), text);
  }
}
