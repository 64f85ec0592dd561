/** A fenced block of a page. */
export interface Block {
  line: number;
  language: string;
  /** The word after the language, if any. */
  mark: string;
  code: string;
}

/** One thing that spec/fixtures/docs/run-page.js does, and the lines that it should print. */
export interface Step {
  line: number;
  file?: { name: string; text: string };
  module?: string;
  declared?: string[];
  command?: string[];
  exitCode?: number;
  prints: string[];
}

export function blocksOf(text: string): Block[] {
  return [...text.matchAll(/^```(\w*) ?(.*?)\n(.*?)^```/gms)].map(({ 1: language, 2: mark, 3: code, index }) => {
    return { line: text.slice(0, index).split('\n').length, language, mark, code };
  });
}

export const isSample = ({ language }: Block) => language === 'ts' || language === 'typescript';

export const fileNameOf = ({ code, line }: Block) => /^\/\/ ([\w/-]+\.ts)\b/.exec(code)?.[1] ?? `line-${line}.ts`;

export const compiledName = (name: string) => name.replace(/\.ts$/, '.js');

function commandStep(line: number, text: string): Step {
  const [, words, comment = ''] = /^(?:npx )?processor (.*?)(?:\s+# (.*))?$/.exec(text) ?? [];
  if (!words) throw new Error(`Line ${line}: only \`processor\` can be run, and not: ${text}`);
  const command = [...words.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g)].map((word) => word[1] ?? word[2] ?? word[3]);
  const exitCode = Number(/exits with (\d+)$/.exec(comment)?.[1] ?? 0);
  return { line, command: command.map(compiledName), exitCode, prints: [] };
}

function sampleSteps(block: Block): Step[] {
  const { line, code } = block;
  const found = (pattern: RegExp) => [...code.matchAll(pattern)].map(([, text]) => text);
  const declared = found(/^declare (?:const|function|class) (\w+)/gm);
  const prints = found(/console\.log\(.*\); \/\/ (.*)$/gm);
  const command = /^\/\/ \S+\.ts: ((?:npx )?processor .*)/.exec(code)?.[1];
  const step = command ? commandStep(line, command) : { line, module: compiledName(fileNameOf(block)) };
  return [{ ...step, declared, prints }];
}

/** What a reader who follows these blocks does, in order. */
export function stepsOf(blocks: Block[]): Step[] {
  const steps: Step[] = [];
  for (const block of blocks) {
    const { line, language, mark, code } = block;
    const lines = code.split('\n').filter((text) => text.trim());
    if (/^not-run:\S/.test(mark) || (isSample(block) && mark === 'file')) continue;
    else if (isSample(block) && !mark) steps.push(...sampleSteps(block));
    else if (language === 'sh' && mark === 'run') steps.push(...lines.map((text) => commandStep(line, text)));
    else if (mark === 'output') steps[steps.length - 1].prints.push(...lines);
    else if (/^[\w/-]+\.\w+$/.test(mark)) steps.push({ line, file: { name: mark, text: code }, prints: [] });
    else if (mark) throw new Error(`Line ${line}: "${mark}" is no mark of a block.`);
  }
  return steps;
}

/** Whether a line of `output` is `expected`, in which `…` stands for any text. Runs of spaces count as one. */
export function hasLine(output: string, expected: string) {
  const tidy = (text: string) => text.trim().replace(/\s+/g, ' ');
  const pattern = tidy(expected)
    .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
    .replaceAll('…', '.*');
  return output.split('\n').some((line) => new RegExp(`^${pattern}$`).test(tidy(line)));
}
