import { isTypeScript } from '../../loader/load-job.js';
import { hasOtherCompiler } from '../../loader/typescript.js';
import { requireFrom } from '../../support/host.js';
import { inspecting } from '../../support/inspector.js';
import { appScriptsOf, fileOf } from './authorship.js';

/**
 * The code of the app's files as ts-node or its like compiled it. Workers run the same code: with tsx's they would lack
 * decorator metadata, and their variables would have other names, so that no difference in them could be found.
 */
export function compiledModules(jobUrl: string): Record<string, string> | undefined {
  if (!hasOtherCompiler()) return undefined;
  const { cache } = requireFrom();
  return inspecting((inspector) => {
    const scripts = appScriptsOf(inspector, jobUrl).filter((one) => isTypeScript(one.url) && cache[fileOf(one)]);
    return Object.fromEntries(scripts.map((script) => [fileOf(script), inspector.sourceOf(script)]));
  });
}
