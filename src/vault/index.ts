// `gatehouse/vault`. The gateway imports the files that it needs directly, to keep the fields' libraries
// out of the Worker.
export type { StoredBytes } from "./bytes.ts";
export { withDwylKeys } from "./dwyl.ts";
export { VaultError, type VaultErrorCode } from "./errors.ts";
export { createField, type Field, type FieldType } from "./fields/field.ts";
export { createFields, type Fields, type FieldsOptions, type PasswordField } from "./fields/fields.ts";
export { createHashField, type HashField, type HashMethod, type HashOptions } from "./fields/hashes.ts";
export type { Json } from "./fields/structures.ts";
export type { VaultKey, VaultKeys } from "./keys.ts";
export { hashPassword, verifyPassword } from "./password.ts";
export { createVault, type DecryptOptions, type EncryptOptions, type Vault } from "./vault.ts";
