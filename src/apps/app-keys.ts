import * as z from "zod/mini";
import { readKeySet } from "../keys/public-keys.ts";
import type { AppSettings } from "./apps.ts";

/** The public keys that an app signs its client assertions with. */
export const appKeySet = z.object({
  keys: z
    .array(
      z
        .record(z.string(), z.unknown())
        .check(
          z.refine(
            (key) => key.d === undefined && key.k === undefined,
            "holds a private key; give only the public one",
          ),
        ),
    )
    .check(z.minLength(1), z.maxLength(10)),
});

/** Reading keys needs WebCrypto, so the schema cannot tell. */
export async function keysProblem({ jwks, jwks_uri }: Partial<AppSettings>): Promise<string | undefined> {
  if (jwks && jwks_uri) return "jwks: cannot go with jwks_uri";
  if (jwks && (await readKeySet(jwks)).length === 0)
    return "jwks: has no public signature key (an RSA key needs 2048 bits or more)";
  return undefined;
}
