/** Lends a driver's own connections. One is held only while it works, so a pool of one can serve a whole job. */
export interface Pool<Connection> {
  /** Nobody else uses its connections. */
  readonly isOwn: boolean;
  acquire(): Promise<Connection>;
  release(connection: Connection): Promise<void>;
  close(): Promise<void>;
}
