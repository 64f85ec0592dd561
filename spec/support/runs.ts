import type { EventType, RunEvent } from 'processor-thread';

export const range = (length: number) => Array.from({ length }, (_, index) => index);

/** Lets the event loop turn, so that whatever could happen meanwhile does. */
export async function turns(count = 1) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
}

/** An observer that keeps the events of these types, or of all. */
export function recorder(...wanted: EventType[]) {
  const events: RunEvent[] = [];
  return {
    events,
    listensTo: (type: EventType) => wanted.length === 0 || wanted.includes(type),
    update: (event: RunEvent) => void events.push(event),
    types: () => events.map(({ type }) => type).filter((type) => type !== 'progress'),
    of: <Type extends EventType>(type: Type) => events.filter((event) => event.type === type) as RunEvent<Type>[],
  };
}

/** Keeps process warnings off the terminal in the enclosing `describe`. The function gives those of this spec. */
export function useWarnings() {
  let messages: string[] = [];
  let listeners: NodeJS.WarningListener[] = [];
  beforeEach(() => {
    messages = [];
    listeners = process.listeners('warning');
    process.removeAllListeners('warning').on('warning', ({ message }) => messages.push(message));
  });
  afterEach(async () => {
    await turns();
    process.removeAllListeners('warning');
    for (const listener of listeners) process.on('warning', listener);
  });
  return () => turns().then(() => messages);
}
