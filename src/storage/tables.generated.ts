// Made from migrations/ by "npm run schema".
export const TABLES: string[] = ["account_states","app_sessions","app_sessions_cursor","apps","attempts","audit","consents","device_requests","hash_keys","identities","log_heads","notes","people","person_roles","preconditions","relay_leases","revocations","spent","tokens","write_rates"];
