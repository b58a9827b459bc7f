import type { Config } from "../config/schema.ts";

const BRANDS: Record<string, string> = { google: "Google", github: "GitHub" };

/** What people know a provider as. */
export function labelOf({ providers }: Config, name: string): string {
  const { label, type = "" } = providers[name] ?? {};
  return label ?? BRANDS[type] ?? name.charAt(0).toUpperCase() + name.slice(1);
}

/** What people know the gateway as. */
export function siteName({ mail, issuer }: Config): string {
  return mail?.name ?? new URL(issuer).host;
}

export function passwordProvider({ providers }: Config): string | undefined {
  return Object.keys(providers).find((name) => providers[name]?.type === "password");
}
