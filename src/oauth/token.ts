import * as z from "zod/mini";
import { verifyProof } from "../access/dpop.ts";
import { spendProof } from "../access/single-use.ts";
import { DEVICE_CODE, GRANT_TYPES, type GrantType, TOKEN_EXCHANGE } from "../apps/apps.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { hasChecksum, opaqueTypeOf } from "../tokens/format.ts";
import type { TokenResponse } from "../tokens/issuer.ts";
import { authenticateClient, checkMayUse, riskOf } from "./client.ts";
import { clientCredentialsGrant } from "./client-credentials-grant.ts";
import { codeGrant } from "./code-grant.ts";
import { deviceGrant, pacedPoll } from "./device-grant.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError, refuseAsOAuth, refusedAs } from "./errors.ts";
import { exchangeGrant } from "./exchange-grant.ts";
import { type GrantRequest, REPEATABLE, required, type TokenForm, tokenForm } from "./grant-request.ts";
import { refreshGrant } from "./refresh-grant.ts";

export const tokenAnswer = z.object({
  access_token: z.string(),
  token_type: z.enum(["Bearer", "DPoP"]),
  expires_in: z.int(),
  scope: z.optional(z.string()),
  refresh_token: z.optional(z.string()),
});

/** A grant answers `undefined` while it waits for a person. */
const GRANTS: Record<GrantType, (request: GrantRequest) => Promise<TokenResponse | undefined>> = {
  authorization_code: (request) => refusedAs("invalid_grant", codeGrant(request)),
  client_credentials: clientCredentialsGrant,
  refresh_token: (request) => refusedAs("invalid_grant", refreshGrant(request)),
  // RFC 8693, section 2.2.2, has this name for a subject token that is not acceptable.
  [TOKEN_EXCHANGE]: (request) => refusedAs("invalid_request", exchangeGrant(request)),
  [DEVICE_CODE]: (request) => refusedAs("invalid_grant", deviceGrant(request)),
};

/** The field in which a grant presents one of the gateway's opaque tokens, and that token's type. */
const PRESENTED: Partial<Record<GrantType, ["code" | "refresh_token" | "device_code", "code" | "refresh"]>> =
  {
    authorization_code: ["code", "code"],
    refresh_token: ["refresh_token", "refresh"],
    [DEVICE_CODE]: ["device_code", "code"],
  };

/** Refuses a made-up token from memory, so that it costs D1 nothing and counts against no neighbour. */
async function checkGenuine(
  { services, call, body }: Exchange<unknown, TokenForm>,
  grantType: GrantType,
): Promise<void> {
  const [field, type] = PRESENTED[grantType] ?? [];
  if (!field) return;
  const token = required(body, field);
  if (opaqueTypeOf(token) === type && (await hasChecksum(token, services.keyedHash, call.background))) return;
  throw new OAuthError("invalid_grant", `${field}: is not one that this gateway issued`);
}

async function proofOf({ services, call }: Exchange): Promise<Pick<GrantRequest, "proof" | "spendProof">> {
  const proof = call.headers.has("dpop")
    ? await refusedAs("invalid_dpop_proof", verifyProof(call, services.config, services.clock.now()))
    : undefined;
  let spending: Promise<void> | undefined;
  return {
    proof,
    async spendProof() {
      spending ??= proof && refusedAs("invalid_dpop_proof", spendProof(services, proof, call));
      await spending;
    },
  };
}

export const tokenEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/token",
  summary: "Trade a grant for tokens (RFC 6749, RFC 8628, RFC 8693, RFC 9449)",
  needs: ["app", "nothing"],
  body: tokenForm,
  isForm: true,
  repeatable: REPEATABLE,
  isCrossOrigin: true,
  answer: z.extend(tokenAnswer, {
    id_token: z.optional(z.string()),
    issued_token_type: z.optional(z.string()),
  }),
  refuse: refuseAsOAuth,
  async handle(exchange) {
    const grantType = GRANT_TYPES.find((type) => type === exchange.body.grant_type);
    if (!grantType)
      throw new OAuthError("unsupported_grant_type", `grant_type must be one of ${GRANT_TYPES.join(", ")}.`);
    const { services, floods, call } = exchange;
    const client = await authenticateClient(exchange);
    checkMayUse(client.app, grantType);
    const proof = await proofOf(exchange);
    await checkGenuine(exchange, grantType);

    const grant = (): Promise<TokenResponse | undefined> =>
      floods.attempt(call, riskOf(exchange, client, grantType), async () => {
        const app = await client.confirm();
        checkMayUse(app, grantType);
        const granted = await GRANTS[grantType]({ ...exchange, app, ...proof });
        if (granted) await proof.spendProof();
        return granted;
      });
    const response = grantType === DEVICE_CODE ? await pacedPoll(exchange, grant) : await grant();
    directoryOf(services).credit(call);
    return Response.json(response, { headers: { pragma: "no-cache" } });
  },
});
