declare module 'pg-copy-streams' {
  import type { Readable } from 'node:stream';
  import type { Submittable } from 'pg';

  const streams: { to(sql: string): Readable & Submittable };
  export default streams;
}
