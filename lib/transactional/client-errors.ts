import { isMysqlLoss, isPostgresLoss } from '../support/connection-loss.js';

/** Where clients keep the driver's error, or its code. */
const WRAPPERS = ['cause', 'original', 'parent', 'driverError', 'meta', 'driverAdapterError'];
const MAX_DEPTH = 6;

const CONFLICTS = [
  /^(40001|40P01|55P03)$/, // PostgreSQL: a serialization failure, a deadlock, a lock not had in time.
  /^(1213|1205|1020)$/, // MySQL: a deadlock, a lock not had in time, a row that changed after the snapshot.
  /^SQLITE_BUSY/,
  /^(P2034|TransactionWriteConflict)$/, // Prisma.
];
/** What clients say in place of what pg and mysql2 do. */
const LOSSES = [
  /^(P1001|P1002|P1017|P2037|DatabaseNotReachable|ConnectionClosed|TooManyConnections)$/, // Prisma.
  /^450(09|12|13|19|26|28)$/, // The MariaDB connector, which Prisma uses for MySQL.
  /^QueryRunner(Provider)?AlreadyReleasedError$/, // TypeORM releases a connection as soon as it breaks.
];

type Fields = Readonly<Record<string, unknown>>;

/** Whether a transaction failed only because of another one, so that it is worth trying again as it is. */
export function isConflict(error: unknown): boolean {
  return layersOf(error).some(
    (layer) => hasCode(layer, CONFLICTS) || /database is locked$/.test(String(layer.originalMessage ?? layer.message)),
  );
}

/** Whether the connection broke or could not be made. If that happened during COMMIT, the outcome is unknown. */
export function isConnectionLoss(error: unknown): boolean {
  const state = { waiting: false };
  const isLoss = (layer: unknown): boolean => isPostgresLoss(layer, state) || isMysqlLoss(layer, state);
  return layersOf(error).some(
    (layer) =>
      isLoss(layer) || hasCode(layer, LOSSES) || codesOf(layer).some((code) => isLoss({ code, errno: Number(code) })),
  );
}

/** PostgreSQL refuses every statement of a transaction in which one has failed. */
export function isAborted(error: unknown): boolean {
  return layersOf(error).some(
    (layer) => hasCode(layer, [/^25P02$/]) || /25P02|transaction is aborted/.test(String(layer.message)),
  );
}

function layersOf(error: unknown, depth = 0): Fields[] {
  if (typeof error !== 'object' || error === null || depth > MAX_DEPTH) return [];
  const layer = error as Fields;
  const wrapped = new Set(WRAPPERS.map((key) => layer[key]));
  return [layer, ...[...wrapped].flatMap((inner) => layersOf(inner, depth + 1))];
}

function hasCode(layer: Fields, patterns: readonly RegExp[]): boolean {
  return codesOf(layer).some((code) => patterns.some((pattern) => pattern.test(code)));
}

function codesOf({ code, errno, errorCode, originalCode, kind, name }: Fields): string[] {
  return [code, errno, errorCode, originalCode, kind, name]
    .filter((each) => typeof each === 'string' || typeof each === 'number')
    .map(String);
}
