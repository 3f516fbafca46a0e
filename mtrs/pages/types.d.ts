// The types of the board's answers, which `make lint` generates from its OpenAPI document.
type Api = import("../../node_modules/.cache/board.d.ts").components["schemas"];
