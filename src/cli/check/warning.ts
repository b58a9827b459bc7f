/** Something that is allowed, and is probably not what a gateway in production wants. */
export interface Warning {
  code:
    | "address_example"
    | "address_local"
    | "assets_first"
    | "audience_relaxed"
    | "cache_enabled"
    | "config_in_code"
    | "config_twice"
    | "connections_outlive"
    | "cron_missing"
    | "details_unscoped"
    | "expiry_relaxed"
    | "guesses_unlimited"
    | "http_allowed"
    | "issuer_relaxed"
    | "limit_shared"
    | "logout_unaddressed"
    | "methods_unguarded"
    | "migrations_missing"
    | "names_kept"
    | "origin_is_gateway"
    | "origin_unguarded"
    | "origin_unreachable"
    | "pass_through"
    | "pattern_literal"
    | "relays_missing"
    | "report_mode"
    | "route_may_fail_open"
    | "secret_in_vars"
    | "trust_email_ignored"
    | "urls_logged"
    | "var_too_large";
  message: string;
  /** It is worth knowing, and may well be what the operator has chosen. `--strict` lets it pass. */
  advice?: true;
}

export type Warnings = Generator<Warning, void>;
