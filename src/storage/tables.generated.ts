// Made from migrations/ by "npm run schema".
export const TABLES: string[] = ["apps","attempts","audit","hash_keys","identities","log_heads","people","relay_leases","revocations","spent","tokens"];
