import type { Client, Connection, Query } from 'pg';

/** What pg has for the sake of COPY, and its types leave out. */
interface CopyConnection extends Connection {
  sendCopyFromChunk(chunk: Buffer): void;
  endCopyFrom(): void;
}

/**
 * Runs a script that has one `COPY … FROM STDIN`. The rows follow at once, since waiting to be asked for them would
 * leave the server idle while this thread is busy. If the script fails first, the protocol has the server drop them.
 */
export function copyIn(client: Client, script: string, inputs: readonly Buffer[]): Promise<void> {
  const OwnQuery = (client.constructor as unknown as { Query: typeof Query }).Query;
  return new Promise((resolve, reject) => {
    const query = new OwnQuery(script, (error) => (error ? reject(error) : resolve()));
    const submit = query.submit.bind(query);
    const sendAll = (connection: CopyConnection): unknown => {
      const refusal: unknown = submit(connection);
      if (refusal) return refusal;
      for (const input of inputs) connection.sendCopyFromChunk(input);
      return void connection.endCopyFrom();
    };
    client.query(Object.assign(query, { submit: sendAll, handleCopyInResponse() {} }));
  });
}
