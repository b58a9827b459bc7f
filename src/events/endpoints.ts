import { asRefusal, Refusal } from "../base/errors.ts";
import { refuse } from "../base/problem.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { invalid } from "../http/input.ts";
import { type Message, verifyMessage } from "./message.ts";
import { MEDIA_TYPES, type Protocol, protocolOf } from "./protocols.ts";
import { type Received, receive } from "./receive.ts";
import { type Sender, sendersNamed } from "./senders.ts";

/** The message, for each sender of the name that takes it. While one cannot tell, the sender must try again. */
async function verified(
  exchange: Exchange,
  senders: Sender[],
  token: string,
  { types }: Protocol,
): Promise<Message[]> {
  const results = await Promise.all(
    senders.map((sender) => verifyMessage(exchange, sender, token, types).catch(asRefusal)),
  );
  const refusals = results.filter((result) => result instanceof Refusal);
  const messages = results.filter((result): result is Message => !(result instanceof Refusal));
  const refusal = refusals.find(({ isOutage }) => isOutage) ?? (messages.length === 0 && refusals[0]);
  if (refusal) throw refusal;
  return messages;
}

async function handle(exchange: Exchange): Promise<Response> {
  const { services, floods, request, call, param } = exchange;
  const senders = await sendersNamed(services, param("name"));
  if (senders.length === 0)
    throw new Refusal("not_found", "No trust entry or provider of that name has events.");
  const protocol = protocolOf(call);
  if (!protocol) throw invalid(`body: must be one of ${MEDIA_TYPES.join(", ")}`);
  const { token, body } = await protocol.read(request);
  const work = (await verified(exchange, senders, token, protocol)).flatMap((message) =>
    protocol.signals(message, body).map((signal) => ({ message, signal })),
  );

  // Whoever has a copy of a real message can repeat it. That must neither load D1 nor keep new messages out.
  const risk = {
    kind: "event",
    credential: JSON.stringify(
      work.map(({ message, signal }) => [message.sender.name, message.claims, signal.subject]),
    ),
    isFailure: (all: Received[]) => all.every(({ isRepeat }) => isRepeat),
    screen: async () => {},
  };
  const received = await floods.attempt(call, risk, async () => {
    const all: Received[] = [];
    for (const { message, signal } of work) all.push(await receive(exchange, message, signal));
    return all;
  });
  return protocol.answer(received.map(({ outcome }) => outcome));
}

/** Where issuers say that someone has been signed out. */
export function eventEndpoints(): Endpoint[] {
  return [
    endpoint({
      method: "POST",
      path: "/events/:name",
      summary: "Take an issuer's logout token, security event token or global token revocation request",
      needs: ["signed_message"],
      statuses: [200, 202, 204],
      // A wrong name is no answer to a message, so no specification words it.
      refuse: (refusal, call, route) =>
        ((refusal.code !== "not_found" && protocolOf(call)?.refuse) || refuse)(refusal, call, route),
      handle,
    }),
  ];
}
