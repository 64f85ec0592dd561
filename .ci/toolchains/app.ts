// Prints how a run on threads went, and then uses the parts that load late.
import { mkdtempSync } from 'node:fs';
import { Logger, pipeline, ProcessorThread } from 'processor-thread';
import { Mailer } from 'processor-thread/observers';
import { sqlSource } from 'processor-thread/plugins/sql';
import { xlsxDestination, xlsxSource } from 'processor-thread/plugins/xlsx';
import { Sum } from './sum';

async function main(): Promise<void> {
  const folder = mkdtempSync('out-');
  const { mode, result } = await new ProcessorThread(new Sum(), new Logger({ folder })).runInThreads(2, {
    journal: `${folder}/runs.db`,
  });
  console.log(mode, (result as Sum['state']).sum, typeof Mailer);

  await new ProcessorThread(
    pipeline('cells')
      .source([{ city: 'Oslo' }])
      .destination(xlsxDestination(`${folder}/a.xlsx`)),
  ).runSuccessive();
  for await (const { city } of xlsxSource(`${folder}/a.xlsx`)) console.log(city);
  await sqlSource('postgres://127.0.0.1/test', { table: 'users' })
    .total?.()
    .catch((error) => console.log(error.message));
}

void main();
