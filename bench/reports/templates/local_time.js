"use strict";
// A page is written with its times in UTC. Show each in the reader's own zone, with its offset.
{
  const TIME = /(\d{4}-\d\d-\d\d) (\d\d:\d\d) UTC(?![+−-]\d)/g;
  const local = (text, date, time) => {
    const at = new Date(`${date}T${time}Z`);
    const ahead = -at.getTimezoneOffset();
    if (!ahead) return text;
    const clock = new Date(+at + ahead * 60000).toISOString().slice(0, 16).replace("T", " ");
    const offset = new Date(Math.abs(ahead) * 60000).toISOString().slice(11, 16);
    return `${clock} UTC${ahead < 0 ? "−" : "+"}${offset}`;
  };
  const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (text.data.includes(" UTC") && !text.parentElement.closest("pre, script")) {
      text.data = text.data.replace(TIME, local);
    }
  }
}
