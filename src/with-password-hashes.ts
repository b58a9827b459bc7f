// This repository's Worker with the add-on for bcrypt and Argon2. To run it, name it as `main` in wrangler.toml.
import { createGateway } from "./gateway.ts";
import { passwordHashes } from "./password-hashes.ts";

export { Keyring } from "./keys/keyring.ts";
export { Relay } from "./relay/relay.ts";

export default createGateway(undefined, { passwordHashes });
