// With nothing set, the examples run in one process. To put workflow.ts, tasks.ts or import.ts on a worker:
//
//   export PROCESSOR_QUEUE=redis://localhost PROCESSOR_JOURNAL=postgres://localhost/app PROCESSOR_STORAGE=out/storage
//   npx processor worker examples/jobs/{zip-code-census,publishing,product-import}.ts &
//   npx tsx examples/workflow.ts
export const background = process.env.PROCESSOR_QUEUE;
export const sharedJournal = process.env.PROCESSOR_JOURNAL;
export const sharedStorage = process.env.PROCESSOR_STORAGE;
