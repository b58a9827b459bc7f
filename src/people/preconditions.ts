import { type Database, type Query, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";

/** A SELECT that finds a row exactly when a write must not go ahead. */
export type Obstacle = Query;

/** Fails the transaction that it is part of if the obstacle is there. */
export function unless({ text, parameters }: Obstacle): Query {
  return sql(`INSERT INTO preconditions (broken) SELECT 1 WHERE EXISTS (${text})`, ...parameters);
}

/** Asked after a transaction has failed. The data says whether it lost a race, where an error's text would only hint at it. */
export async function isAnyInTheWay(db: Database, obstacles: Obstacle[]): Promise<boolean> {
  const results = await db.batch(obstacles, REQUEST_PATIENCE).catch(() => []);
  return results.some((result) => rowsOf(result).length > 0);
}

/** Queries for one transaction, and what must not be so when it starts. */
export interface Write {
  obstacles: Obstacle[];
  queries: Query[];
}
