import { createGateway } from "./gateway.ts";

export type { Clock } from "./base/clock.ts";
export type { Env } from "./base/env.ts";
export type { ErrorCode } from "./base/errors.ts";
export type { Problem } from "./base/problem.ts";
export type { GatewayConfig } from "./config/schema.ts";
export type { Gateway, GatewayOptions } from "./gateway.ts";
export { Keyring } from "./keys/keyring.ts";
export type { OnRefusal } from "./proxy/on-refusal.ts";
export type { OwnOrigin, VerifiedCaller } from "./proxy/own-origin.ts";
export { Relay } from "./relay/relay.ts";
export type {
  Authentication,
  CallbackPhase,
  Credentials,
  Info,
  Redirection,
  RefreshPhase,
  RequestPhase,
  Strategies,
  Strategy,
  StrategyContext,
  StrategyFailure,
} from "./signin/providers/strategy.ts";
export { createGateway };

export default createGateway();
