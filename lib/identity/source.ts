// Gives the other files in this folder what they need from the addon. They are built into
// dist/identity.js, which is loaded on demand. They take this object as an argument,
// because importing the addon's loader would load the addon a second time.
import { warnOnce } from '../host/diagnostics';
import { addon, beginOpenKey, keepAlive, resultOf, type KeyRequest } from '../store/windows/addon';
import { namesOf } from '../store/describe';
import { beginReadingPersonal } from '../store/windows/stores';

export const certificateSource = {
  allowPss: (key: KeyRequest, isAllowed: boolean): void => addon().allowPss(key, isAllowed),
  beginOpenKey,
  beginReadingPersonal,
  keepAlive,
  loadKeyProvider: (): boolean => addon().hasOpenSsl() && addon().loadKeyProvider(),
  namesOf,
  resultOf,
  warnOnce,
};

export type CertificateSource = typeof certificateSource;
