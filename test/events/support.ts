import { decodeJwt } from "jose";
import { GATEWAY } from "../support/world.ts";

export const LOGOUT = "http://schemas.openid.net/event/backchannel-logout";
export const caep = (name) => `https://schemas.openid.net/secevent/caep/event-type/${name}`;
export const risc = (name) => `https://schemas.openid.net/secevent/risc/event-type/${name}`;

/** An issuer's three ways to say that someone is signed out. Each makes a request, which `send` can send again and again. */
export function messagesOf(idp, gateway, name = "idp") {
  const path = `/auth/events/${name}`;
  const sign = (claims, typ, key?) =>
    idp.sign({ aud: GATEWAY + path, sub: undefined, exp: undefined, ...claims }, { typ }, key);
  const inTwoMinutes = async () => decodeJwt(await idp.sign()).iat + 120;
  const as = (type, body, headers = {}) => ({ body, headers: { "content-type": type, ...headers } });
  const messages = {
    asLogout: (logout_token) => ({ form: { logout_token } }),
    asEvent: (token) => as("application/secevent+jwt", token),
    asRevocation: (token, body) =>
      as("application/json", JSON.stringify(body), { authorization: `Bearer ${token}` }),
    sign,
    subject: (sub, iss = idp.url) => ({ format: "iss_sub", iss, sub }),

    logout: async (claims, typ = "logout+jwt", key?) =>
      messages.asLogout(
        await sign({ events: { [LOGOUT]: {} }, exp: await inTwoMinutes(), ...claims }, typ, key),
      ),
    event: async (type, sub_id, event = {}, claims = {}, key?) =>
      messages.asEvent(await sign({ sub_id, events: { [type]: event }, ...claims }, "secevent+jwt", key)),
    bearer: async (claims = {}, key?) =>
      sign({ sub: "client", exp: await inTwoMinutes(), ...claims }, "global-token-revocation+jwt", key),
    revocation: async (sub_id, claims?, key?) =>
      messages.asRevocation(await messages.bearer(claims, key), { sub_id }),

    send: async (message, through = gateway) => through.request(path, await message),
    status: async (message, through?) => (await messages.send(message, through)).status,
    /** What the audit trail has from this sender, oldest first. */
    trail: async () => (await gateway.admin("GET", `/audit?actor=issuer:${name}`)).body.items.toReversed(),
  };
  return messages;
}
