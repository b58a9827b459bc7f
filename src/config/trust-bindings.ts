import type { Config } from "./schema.ts";
import { secretBytes } from "./trust.ts";

/** RFC 7518, section 3.2, asks this many bytes of an HMAC key. */
const SHORTEST_KEY = 32;

export function isBase64Key(value: unknown): boolean {
  return typeof value === "string" && (secretBytes(value, "base64")?.length ?? 0) >= SHORTEST_KEY;
}

interface TrustBinding {
  name: string;
  kind: "a secret" | "a secret of 32 characters or more" | "a secret of 32 bytes or more, in base64";
  namedBy: string;
}

/** The Worker secrets that `trust` names. */
export function* trustBindings({ trust }: Config): Generator<TrustBinding> {
  for (const [index, { secret = [], secret_encoding, introspection }] of trust.entries()) {
    const kind =
      secret_encoding === "base64"
        ? "a secret of 32 bytes or more, in base64"
        : "a secret of 32 characters or more";
    for (const name of secret) yield { name, kind, namedBy: `trust[${index}].secret` };
    if (introspection) {
      const namedBy = `trust[${index}].introspection.client_secret`;
      yield { name: introspection.client_secret, kind: "a secret", namedBy };
    }
  }
}
