import type { ProviderConfig } from "../config/sign-in.ts";
import { type Database, type Query, sql } from "../storage/database.ts";
import { type Sealed, SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { Vault } from "../vault/vault.ts";
import type { Obstacle, Write } from "./preconditions.ts";
import type { PeopleContext } from "./table.ts";

/** A provider's tokens for one person. */
export interface Credentials {
  access_token: string;
  refresh_token?: string | undefined;
  /** In milliseconds since 1970. Without it the access token is taken never to expire. */
  expires_at?: number | undefined;
  scope?: string | undefined;
}

interface Secrets {
  uid: string;
  credentials?: Credentials | undefined;
  /** The addresses that the provider last verified. Older rows lack them. */
  addresses?: string[] | undefined;
}

/** A person's account with a provider. */
export interface LinkedIdentity extends Secrets {
  hash: string;
  person_id: string;
  provider: string;
  used_at: number;
  /** When the provider last renewed its tokens, if it has since the sign-in. */
  renewed_at: number | null;
  /** Its sealed part will not open, so `uid` is empty. Its next sign-in writes it anew. */
  isDamaged?: boolean;
}

type IdentityRow = Omit<LinkedIdentity, keyof Secrets> & { sealed: StoredBytes };

export const sealedIdentities = new SealedColumn("identities", "hash");

/** When the provider last vouched for the identity. */
export function vouchedAt({ used_at, renewed_at }: LinkedIdentity): number {
  return Math.max(used_at, renewed_at ?? 0);
}

function hashUnder(
  { services, call }: PeopleContext,
  name: string,
  { type, issuer }: Partial<ProviderConfig> = {},
  uid: string,
): Promise<string> {
  return services.keyedHash.of("identity", JSON.stringify([name, issuer ?? type, uid]), call.background);
}

/** The issuer counts too, so that pointing a provider's name elsewhere hands nobody's account to a stranger. */
export function identityHash(context: PeopleContext, provider: string, uid: string): Promise<string> {
  return hashUnder(context, provider, context.services.config.providers[provider], uid);
}

/**
 * Whether `linked` is someone other than `uid` at the same provider. A provider is the same under any name that
 * it has or had in the configuration, and a name that now points at another issuer is not.
 */
export async function isAnothersAt(
  context: PeopleContext,
  provider: string,
  uid: string,
  linked: LinkedIdentity,
): Promise<boolean> {
  const settings = context.services.config.providers[provider];
  if (linked.isDamaged) return linked.provider === provider;
  const isKnownByNameAlone = settings?.type === "custom" && settings.issuer === undefined;
  if (linked.uid === uid || (isKnownByNameAlone && linked.provider !== provider)) return false;
  return linked.hash === (await hashUnder(context, linked.provider, settings, linked.uid));
}

async function read({ services }: PeopleContext, query: Query): Promise<LinkedIdentity[]> {
  const open = async (row: IdentityRow): Promise<LinkedIdentity> => {
    const { hash, person_id, provider, used_at, renewed_at, sealed } = row;
    const secrets = await sealedIdentities
      .open<Secrets>(services.vault, hash, sealed)
      .catch(() => ({ uid: "", isDamaged: true }));
    return { ...secrets, hash, person_id, provider, used_at, renewed_at };
  };
  return Promise.all((await services.db.all<IdentityRow>(query)).map(open));
}

function sealSecrets(vault: Vault, { hash, uid, credentials, addresses }: LinkedIdentity): Promise<Sealed> {
  return sealedIdentities.seal(vault, hash, { uid, credentials, addresses } satisfies Secrets);
}

export async function findIdentity(
  context: PeopleContext,
  hash: string,
): Promise<LinkedIdentity | undefined> {
  return (await read(context, sql("SELECT * FROM identities WHERE hash = ?", hash)))[0];
}

/** The last used comes first. */
export function identitiesOf(context: PeopleContext, personIds: string[]): Promise<LinkedIdentity[]> {
  const text =
    "SELECT * FROM identities WHERE person_id IN (SELECT value FROM json_each(?)) ORDER BY used_at DESC";
  return read(context, sql(text, JSON.stringify(personIds)));
}

/** Stands in the way of a sign-in once its identity is no longer the person's. */
export function unlinking(hash: string, personId: string): Obstacle {
  const text = "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM identities WHERE hash = ? AND person_id = ?)";
  return sql(text, hash, personId);
}

/** Writes an identity, unless it has meanwhile become another person's. It ends any lease. */
export async function writeIdentity(vault: Vault, identity: LinkedIdentity): Promise<Write> {
  const { hash, person_id, provider, used_at } = identity;
  const { sealed, sealed_by } = await sealSecrets(vault, identity);
  const upsert = sql(
    `INSERT INTO identities (hash, person_id, provider, used_at, sealed, sealed_by) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
     ON CONFLICT (hash) DO UPDATE SET used_at = ?4, sealed = ?5, sealed_by = ?6, lease = NULL, leased_until = NULL`,
    ...[hash, person_id, provider, used_at, sealed, sealed_by],
  );
  const isAnothers = sql("SELECT 1 FROM identities WHERE hash = ? AND person_id <> ?", hash, person_id);
  return { obstacles: [isAnothers], queries: [upsert] };
}

/** The identity as it now stands, or `undefined` while another request holds its lease. */
export async function leaseIdentity(
  context: PeopleContext,
  hash: string,
  lease: string,
  length: number,
): Promise<LinkedIdentity | undefined> {
  const text = `UPDATE identities SET lease = ?2, leased_until = ?3 + ?4
    WHERE hash = ?1 AND (lease IS NULL OR lease = ?2 OR leased_until <= ?3) RETURNING *`;
  return (await read(context, sql(text, hash, lease, context.services.clock.now(), length)))[0];
}

/** Stores the identity's tokens, unless a sign-in has meanwhile brought newer ones. */
export async function endLease(
  db: Database,
  vault: Vault,
  identity: LinkedIdentity,
  lease: string,
): Promise<void> {
  const { hash, renewed_at, isDamaged } = identity;
  const { sealed, sealed_by } = isDamaged ? {} : await sealSecrets(vault, identity);
  const text = `UPDATE identities SET sealed = coalesce(?, sealed), sealed_by = coalesce(?, sealed_by), renewed_at = ?,
    lease = NULL, leased_until = NULL WHERE hash = ? AND lease = ?`;
  await db.run(sql(text, sealed, sealed_by, renewed_at, hash, lease));
}

export function deleteIdentity({ hash }: LinkedIdentity): Query {
  return sql("DELETE FROM identities WHERE hash = ?", hash);
}

export function deleteIdentities(personId: string): Query {
  return sql("DELETE FROM identities WHERE person_id = ?", personId);
}
