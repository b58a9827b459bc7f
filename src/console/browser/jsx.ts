// What compiled JSX calls. The build puts it in scope in every file.
export { Fragment, h } from "preact";
