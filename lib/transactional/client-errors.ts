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
/** Prisma's codes, and the kinds of error of its driver adapters. */
const PRISMA_LOSSES = /^(P1001|P1002|P1017|P2037|DatabaseNotReachable|ConnectionClosed|TooManyConnections)$/;

type Fields = Readonly<Record<string, unknown>>;

/** Whether a transaction failed only because of another one, so that it is worth trying again as it is. */
export function isConflict(error: unknown): boolean {
  return layersOf(error).some(
    (layer) =>
      codesOf(layer).some((code) => CONFLICTS.some((conflict) => conflict.test(code))) ||
      /database is locked$/.test(String(layer.originalMessage ?? layer.message)),
  );
}

/** Whether the connection broke or could not be made. If that happened during COMMIT, the outcome is unknown. */
export function isConnectionLoss(error: unknown): boolean {
  const state = { waiting: false };
  const isLoss = (layer: unknown): boolean => isPostgresLoss(layer, state) || isMysqlLoss(layer, state);
  return layersOf(error).some(
    (layer) =>
      isLoss(layer) || codesOf(layer).some((code) => PRISMA_LOSSES.test(code) || isLoss({ code, errno: Number(code) })),
  );
}

function layersOf(error: unknown, depth = 0): Fields[] {
  if (typeof error !== 'object' || error === null || depth > MAX_DEPTH) return [];
  const layer = error as Fields;
  const wrapped = new Set(WRAPPERS.map((key) => layer[key]));
  return [layer, ...[...wrapped].flatMap((inner) => layersOf(inner, depth + 1))];
}

function codesOf({ code, errno, errorCode, originalCode, kind }: Fields): string[] {
  return [code, errno, errorCode, originalCode, kind]
    .filter((each) => typeof each === 'string' || typeof each === 'number')
    .map(String);
}
