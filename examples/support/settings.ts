// With nothing set, the examples run in one process. docs/many-machines.md shows how these put them on workers.
export const background = process.env.PROCESSOR_QUEUE;
export const sharedJournal = process.env.PROCESSOR_JOURNAL;
export const sharedStorage = process.env.PROCESSOR_STORAGE;
