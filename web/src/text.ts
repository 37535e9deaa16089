// Numbers, commands and bytes as text.

export const grouped = (number: number) => number.toLocaleString("en");
export const count = (number: number, noun: string) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share: number) => `${(share * 100).toFixed(1)}%`;

/** As a POSIX shell takes it. */
export function commandLine(words: string[]): string {
  const quoted = (word: string) =>
    /^[\w%+,./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  const split = (word: string) => /^(--[a-z-]+)=([^-].*)$/s.exec(word)?.slice(1) ?? [word];
  return ["upager", ...words.flatMap(split).map(quoted)].join(" ");
}

export const toBase64 = (bytes: Uint8Array) => btoa(String.fromCharCode(...bytes));

export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  const letters = atob(text);
  return new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at));
}
