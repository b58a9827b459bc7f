/** How a bcrypt or an Argon2 hash begins. The add-on reads those, and the command line asks for it early. */
export const ADD_ON_HASH = /^(\$2[aby]\$|[${]?(bcrypt|argon2))/;
