import type { Background } from "../base/env.ts";
import type { Nearby } from "../relay/nearby.ts";
import { keyFor } from "../revocation/rules.ts";
import { REQUEST_PATIENCE } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import { hasChecksum } from "../tokens/format.ts";
import type { Grant } from "../tokens/grant.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { tokenHash } from "../tokens/jwt.ts";
import { findToken, grantOf, type TokenRow } from "../tokens/table.ts";

export interface ApiKey {
  row: TokenRow;
  grant: Grant;
}

type KeyServices = Pick<TokenServices, "db" | "vault" | "keyedHash" | "revocations">;

/** Finds what an API key stands for, in the region's relay where there is one. */
export class ApiKeys {
  readonly #services: KeyServices;
  readonly #nearby: Nearby | undefined;
  readonly #lookUps = new Flights<TokenRow | undefined>();

  constructor(services: KeyServices, nearby: Nearby | undefined) {
    this.#services = services;
    this.#nearby = nearby;
  }

  /** `undefined` is a key that the gateway made, and whose row has since been swept. */
  async find(token: string, background: Background): Promise<ApiKey | "forged" | undefined> {
    const { keyedHash } = this.#services;
    const hash = await tokenHash(token);
    // A cold isolate asks for all that it will need in one round: the row, the checksum's key and the log.
    const early = keyedHash.isCold ? this.#rowWithLog(hash, background) : undefined;
    early?.catch(() => undefined);
    if (!(await hasChecksum(token, keyedHash, background))) return "forged";

    return this.#opened(await (early ?? this.#rowWithLog(hash, background))).catch(async (error: unknown) => {
      if (!this.#nearby) throw error;
      // A relay's copy may be sealed with a vault key that has since been retired.
      return this.#opened(await this.#row(hash, background, true));
    });
  }

  /** A relay that is asked about the hash answers for all that the row names, so judging the key needs no further call. */
  async #rowWithLog(hash: string, background: Background): Promise<TokenRow | undefined> {
    const lineage = [{ keys: [keyFor("token", hash)], issuers: [] }];
    const reading =
      this.#nearby && this.#services.revocations.find(lineage, background).catch(() => undefined);
    return (await Promise.all([this.#row(hash, background), reading]))[0];
  }

  #row(hash: string, background: Background, isSpoilt = false): Promise<TokenRow | undefined> {
    return this.#lookUps.share(
      `${hash} ${isSpoilt}`,
      background,
      () =>
        this.#nearby?.apiKey(hash, isSpoilt) ?? findToken(this.#services.db, "hash", hash, REQUEST_PATIENCE),
    );
  }

  async #opened(row: TokenRow | undefined): Promise<ApiKey | undefined> {
    return row && { row, grant: await grantOf(row, this.#services.vault) };
  }
}
