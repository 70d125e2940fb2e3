process.env.TEST_SCHEME = 'group';
require('../cluster/rolling-restart.test');
