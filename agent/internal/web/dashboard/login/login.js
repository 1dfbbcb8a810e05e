// The server never sees the part of an address after #, so the form carries it through the sign-in.
const next = document.querySelector("input[name=next]");
if (next instanceof HTMLInputElement && location.hash.startsWith("#/")) next.value = location.hash;
